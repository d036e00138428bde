/** Runs a script as a program of its own, for tests of examples and of whole processes. */

import { spawn } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { currentRuntime, runCommand, type Runtime } from "../../scripts/runtimes.ts";

export interface RunOptions {
  /** By default, the one that runs the test. */
  runtime?: Runtime;
  timeoutMs?: number;
  /** Added to this process's environment. */
  env?: Record<string, string>;
}

export interface RunResult {
  /** Null if a signal ended the script, as one does after the timeout. */
  code: number | null;
  stdout: string;
  stderr: string;
}

export async function runScript(file: string | URL, args: string[] = [], options: RunOptions = {}): Promise<RunResult> {
  const { runtime = currentRuntime, timeoutMs = 50_000, env } = options;
  const [program, ...rest] = runCommand(runtime, file instanceof URL ? fileURLToPath(file) : file, ...args);
  const child = spawn(program, rest, {
    env: { ...process.env, NO_COLOR: "1", ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const result: RunResult = { code: null, stdout: "", stderr: "" };
  child.stdout.setEncoding("utf8").on("data", (text: string) => result.stdout += text);
  child.stderr.setEncoding("utf8").on("data", (text: string) => result.stderr += text);
  const timer = setTimeout(() => child.kill("SIGKILL"), timeoutMs);
  try {
    result.code = await new Promise((resolve, reject) => child.on("close", resolve).on("error", reject));
    return result;
  } finally {
    clearTimeout(timer);
  }
}
