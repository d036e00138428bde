/** Fresh processes: their first result, and whole programs. Both sides load JavaScript, as they would from npm. */
import { strictEqual } from "node:assert";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { root } from "../../scripts/paths.js";
import { currentRuntime, runCommand } from "../../scripts/runtimes.ts";
import { stepsFor } from "../harness/calibration.ts";
import { churn } from "../workloads.ts";
import { type Reading, type Row, type Side, threads, type Trial } from "../harness/row.ts";

/** The harness has built it before any row runs. */
const library = pathToFileURL(join(root, "dist/mod.js")).href;

function freshProcess(script: string, count = threads): Trial {
  const message = 41;
  const [program, ...args] = runCommand(
    currentRuntime,
    join(root, "bench/startup", script),
    `${count}`,
    `${message}`,
  );
  let latest: Reading & { result: number };
  return {
    run(): Reading {
      const env = { ...process.env, BENCH_BUILT_LIBRARY: library };
      latest = JSON.parse(execFileSync(program, args, { env, encoding: "utf8" }));
      return latest;
    },
    check: () => strictEqual(latest.result, message + 1),
  };
}

function withThreads(count: number): Side {
  return { name: `${count} threads`, operations: 1, open: () => freshProcess("flow.js", count) };
}

/** A program that maps `count` items of 100 µs, timed from outside. */
function wholeProgram(name: string, script: string, count: number): Side {
  return {
    name,
    operations: 1,
    open(): Trial {
      const steps = stepsFor(100);
      const [program, ...args] = runCommand(
        currentRuntime,
        join(root, "bench/startup", script),
        `${count}`,
        `${steps}`,
      );
      const env = { ...process.env, BENCH_BUILT_LIBRARY: library };
      let output: string;
      return {
        run: () => void (output = execFileSync(program, args, { env, encoding: "utf8" })),
        check: () => strictEqual(Number(output), count * churn(steps)),
      };
    },
  };
}

function programRow(name: string, count: number, speed: number): Row {
  return {
    name,
    work: `A whole program, from start to exit, with ${count / 10_000} s of work in parallelMap, and ownerWorks`,
    ours: wholeProgram("millrace", "map.js", count),
    peers: [wholeProgram("plain loop", "map_plain.js", count)],
    targets: [{ speed }],
    warmups: 1,
  };
}

export const rows: readonly Row[] = [
  programRow("program-100ms", 1000, 0.75),
  programRow("program-1s", 10_000, 1.45),
  {
    name: "startup",
    work: "From import to the first threaded result",
    ours: { name: "millrace", operations: 1, open: () => freshProcess("flow.js") },
    peers: [{ name: "piscina", operations: 1, open: () => freshProcess("piscina.js") }],
    targets: [{ speed: 0.9 }],
    warmups: 1,
  },
  {
    name: "startup-64",
    work: "The same with a pool of 64 threads, which start on demand",
    ours: withThreads(64),
    peers: [withThreads(2)],
    targets: [{ cost: 1.2 }],
    warmups: 1,
  },
];
