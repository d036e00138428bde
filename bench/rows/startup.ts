/** The first result in a fresh process. Both sides load JavaScript, as they would from npm. */
import { strictEqual } from "node:assert";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { root } from "../../scripts/paths.js";
import { currentRuntime, runCommand } from "../../scripts/runtimes.ts";
import { type Reading, type Row, threads, type Trial } from "../harness/row.ts";

/** The harness has built it before any row runs. */
const library = pathToFileURL(join(root, "dist/mod.js")).href;

function freshProcess(script: string, env: Record<string, string> = {}): Trial {
  const message = 41;
  const [program, ...args] = runCommand(
    currentRuntime,
    join(root, "bench/startup", script),
    `${threads}`,
    `${message}`,
  );
  let latest: Reading & { result: number };
  return {
    run: () => latest = JSON.parse(execFileSync(program, args, { env: { ...process.env, ...env }, encoding: "utf8" })),
    check: () => strictEqual(latest.result, message + 1),
  };
}

export const rows: readonly Row[] = [{
  name: "startup",
  work: "From import to the first threaded result",
  ours: {
    name: "millrace",
    operations: 1,
    open: () => freshProcess("flow.js", { BENCH_BUILT_LIBRARY: library }),
  },
  peers: [{ name: "piscina", operations: 1, open: () => freshProcess("piscina.js") }],
  targets: [{ speed: 1 }],
  warmups: 1,
}];
