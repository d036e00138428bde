/** The first result in a fresh process. Both sides load JavaScript, as they would from npm. */
import { strictEqual } from "node:assert";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { bundle } from "../../scripts/bundle.js";
import { root } from "../../scripts/paths.js";
import { currentRuntime, runCommand } from "../../scripts/runtimes.ts";
import { type Reading, type Row, threads, type Trial } from "../harness/row.ts";
import { scratchFolder } from "../harness/scratch.ts";

/** Bundles the library as `npm pack` does, and returns its URL. */
async function build(): Promise<string> {
  const folder = scratchFolder();
  await bundle(folder);
  writeFileSync(join(folder, "package.json"), JSON.stringify({ type: "module" }));
  return pathToFileURL(join(folder, "mod.js")).href;
}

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
    open: async () => freshProcess("flow.js", { BENCH_BUILT_LIBRARY: await build() }),
  },
  peers: [{ name: "piscina", operations: 1, open: () => freshProcess("piscina.js") }],
  targets: [{ speed: 1 }],
  warmups: 1,
}];
