/** `run`, `parallelMap` and flows, with default options. */
import { deepStrictEqual, strictEqual } from "node:assert";
import { appendFileSync, createReadStream, readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { fileLines, flow, range, run } from "@millrace/flow";
import * as logs from "../bodies/logs.ts";
import * as bodies from "../bodies/numbers.ts";
import { stepsFor } from "../harness/calibration.ts";
import { jobs, plainLoop } from "../harness/cpu.ts";
import { flowSide } from "../harness/flow_side.ts";
import { numbers } from "../harness/numbers.ts";
import { flowShapes, trialOf } from "../harness/programs.ts";
import type { Reading, Row, Side, Trial } from "../harness/row.ts";
import { scratchFolder } from "../harness/scratch.ts";
import { Tally } from "../harness/tally.ts";
import { poolStreamSide } from "../peers/pools.ts";
import { addOne, churnRange, countPath } from "../workloads.ts";

type Counts = Map<string, number>;

/** A log of `megabytes`, in which one request in 20 has failed, and the report that it should give. */
function writeLog(megabytes: number): { path: string; right: Counts } {
  const path = join(scratchFolder(), "access.ndjson");
  const once: Counts = new Map();
  let text = "";
  for (let n = 0; text.length < 1e6; n++) {
    const request = {
      time: new Date(1.7e12 + n * 137).toISOString(),
      ip: `10.${n % 251}.${n % 241}.${n % 13}`,
      method: n % 5 === 0 ? "POST" : "GET",
      path: `/api/items/${n * 7 % 199}`,
      status: n % 20 === 0 ? 503 : 200,
      ms: n % 977 / 10,
      agent: "Mozilla/5.0 (X11; Linux x86_64)",
    };
    if (request.status >= 500) countPath(once, request);
    text += `${JSON.stringify(request)}\n`;
  }
  for (let written = 0; written < megabytes; written++) appendFileSync(path, text);
  return { path, right: new Map([...once].map(([key, count]) => [key, count * megabytes])) };
}

function logTrial(megabytes: number, report: (path: string) => Counts | Promise<Counts>): Trial {
  const { path, right } = writeLog(megabytes);
  let counts: Counts;
  return { run: async () => void (counts = await report(path)), check: () => deepStrictEqual(counts, right) };
}

function merge(all: Counts, part: Counts): Counts {
  for (const [path, count] of part) all.set(path, (all.get(path) ?? 0) + count);
  return all;
}

function byFlow(path: string): Promise<Counts> {
  return flow(fileLines(path)).map(logs.parse).filter(logs.failed).fold(new Map(), logs.count, merge);
}

function countLine(all: Counts, line: string): void {
  const request = JSON.parse(line);
  if (request.status >= 500) countPath(all, request);
}

async function byReadline(path: string): Promise<Counts> {
  const all: Counts = new Map();
  for await (const line of createInterface({ input: createReadStream(path), crlfDelay: Infinity })) {
    countLine(all, line);
  }
  return all;
}

function bySplit(path: string): Counts {
  const all: Counts = new Map();
  for (const line of readFileSync(path, "utf8").split("\n")) if (line !== "") countLine(all, line);
  return all;
}

function logMemorySide(megabytes: number): Side {
  return flowSide({ name: `${megabytes} MB` }, () => {
    const trial = logTrial(megabytes, byFlow);
    return {
      async run(): Promise<Reading> {
        let peak = 0;
        const probe = setInterval(() => peak = Math.max(peak, process.memoryUsage.rss()), 10);
        await trial.run();
        clearInterval(probe);
        return { cost: peak / 2 ** 20 };
      },
      check: trial.check,
    };
  });
}

const INDICES = 2_000_000;

function rangeTrial(sumOf: (steps: number) => number | Promise<number>): Trial {
  const steps = stepsFor(0.2);
  const right = churnRange(0, INDICES, 0, steps);
  let sum = NaN;
  return { run: async () => void (sum = await sumOf(steps)), check: () => strictEqual(sum, right) };
}

function foldRange(data: number): Promise<number> {
  return flow(range(0, INDICES)).map(bodies.churnAt, { data }).fold(0, bodies.add, (a, b) => a + b);
}

const MAPPED = jobs(40_000, 5);
const CALLS = 100_000;

function runTrial(): Trial {
  const tally = new Tally();
  return {
    async run(): Promise<void> {
      let next = 0;
      await Promise.all(Array.from({ length: 256 }, async () => {
        while (next < CALLS) tally.add(await run(bodies.addOne, next++));
      }));
    },
    check: () => tally.settle(Tally.of(CALLS, addOne)),
  };
}

export const rows: readonly Row[] = [
  {
    name: "log-report",
    work: "Counting errors by path in 60 MB of JSON lines",
    ours: flowSide({}, () => logTrial(60, byFlow)),
    peers: [
      { name: "readline", operations: 1, open: () => logTrial(60, byReadline) },
      { name: "split", operations: 1, open: () => logTrial(60, bySplit) },
    ],
    targets: [{ speed: 1.5 }],
  },
  {
    name: "log-memory",
    work: "The peak resident memory of the same",
    ours: logMemorySide(600),
    peers: [logMemorySide(60)],
    targets: [{ cost: 1.3 }],
    unit: "MiB",
    // A second run in the same process would start from the first one's memory.
    warmups: 0,
    rounds: 1,
  },
  {
    name: "range-fold",
    work: "flow(range).map.fold with bodies of 0.2 µs",
    ours: flowSide({ operations: INDICES }, () => rangeTrial(foldRange)),
    peers: [{
      name: "plain loop",
      operations: INDICES,
      open: () => rangeTrial((steps) => churnRange(0, INDICES, 0, steps)),
    }],
    targets: [{ speed: 1.6 }],
  },
  ...flowShapes.map((shape): Row => ({
    name: shape.name,
    work: `${shape.work}, with bodies of 5 µs`,
    ours: flowSide({ operations: MAPPED.count }, () => trialOf(MAPPED, shape)),
    peers: [plainLoop(MAPPED)],
    targets: [{ speed: 1.5 }],
  })),
  {
    name: "run-number",
    work: "run on a number, 256 in flight",
    ours: flowSide({ operations: CALLS }, runTrial),
    peers: [poolStreamSide("piscina", numbers(10_000, addOne), (pool, n) => pool.call("addOne", n))],
    targets: [{ speed: 15 }],
  },
];
