import { describe, it } from "node:test";
import { gzipSync } from "node:zlib";
import { assertEquals, assertStringIncludes } from "@std/assert";
import { withFolder } from "../flows/scratch.ts";
import { TIMEOUT_MS } from "../support/harness.ts";
import { runScript } from "../support/run.ts";

const example = new URL("../../examples/log_report.ts", import.meta.url);
const log = '{"path":"/a","status":500}\n{"path":"/b","status":200}\n\n{"path":"/é\\u001b","status":503}\n'.repeat(
  5000,
);

describe("examples/log_report.ts", () => {
  it("counts the errors of several files, commonest first", { timeout: TIMEOUT_MS }, () =>
    withFolder(async (save) => {
      const files = [save("today", log), save("old.gz", gzipSync(`${log}{"path":"/a","status":502}`))];
      assertEquals(await runScript(example, files), { code: 0, stdout: "  10001 /a\n  10000 /é%1B\n", stderr: "" });
    }));

  it("names the line that is not JSON", { timeout: TIMEOUT_MS }, () =>
    withFolder(async (save) => {
      const { code, stdout, stderr } = await runScript(example, [save("torn", `${log}{"path":`)]);
      assertEquals([code, stdout], [1, ""]);
      assertStringIncludes(stderr, "torn:20001)");
    }));
});
