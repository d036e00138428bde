import { describe, it } from "node:test";
import { assertEquals } from "@std/assert";
import { TIMEOUT_MS } from "../support/harness.ts";
import { runScript } from "../support/run.ts";

describe("examples/sqlite.ts", () => {
  it("audits after each transfer, and never in the middle of one", { timeout: TIMEOUT_MS }, async () => {
    const { code, stdout, stderr } = await runScript(new URL("../../examples/sqlite.ts", import.meta.url));
    assertEquals(code, 0, stderr);
    assertEquals(stdout.trimEnd().split("\n"), [
      "audit 1: current 90 + savings 10 = 100",
      "audit 2: current 70 + savings 30 = 100",
      "audit 3: current 40 + savings 60 = 100",
    ]);
  });
});
