import { spawn } from "node:child_process";
import { once } from "node:events";
import { describe, it } from "node:test";
import { fileURLToPath } from "node:url";
import { assertEquals } from "@std/assert";
import { currentRuntime, runCommand } from "../../scripts/runtimes.ts";
import { TIMEOUT_MS } from "../support/harness.ts";

const script = fileURLToPath(new URL("./first_lines.ts", import.meta.url));

describe("Standard input as a source", () => {
  for (const ends of [true, false]) {
    it(`lets the process exit ${ends ? "at its end" : "while it is still open"}`, { timeout: TIMEOUT_MS }, async () => {
      const [program, ...rest] = runCommand(currentRuntime, script, ends ? "9" : "2");
      const child = spawn(program, rest, { stdio: ["pipe", "pipe", "inherit"], timeout: TIMEOUT_MS / 2 });
      let stdout = "";
      child.stdout.setEncoding("utf8").on("data", (text: string) => stdout += text);
      if (ends) child.stdin.end("a\nbcd");
      else child.stdin.write("a\nbcd\n");
      const [code] = await once(child, "close");
      child.stdin.destroy();
      assertEquals([code, stdout], [0, "1,3\n"]);
    });
  }
});
