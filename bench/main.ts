// Usage: npm run bench -- [deno] [bun] [node] [ROW_FILTER...] [--rounds=N] [--runs=N] [--chart=FILE] [--sources]
// [--list]
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import process from "node:process";
import { parseArgs } from "node:util";
import { binary, selectRuntimes } from "../scripts/runtimes.ts";
import { prepareLibrary } from "./harness/built.ts";
import { calibrate } from "./harness/calibration.ts";
import { drawChart, type Point } from "./harness/chart.ts";
import { groups, loadRows } from "./harness/catalog.ts";
import { measure, type Outcome } from "./harness/measure.ts";
import { type Row, Unavailable } from "./harness/row.ts";
import { formatRange, formatRow, header, legend } from "./harness/table.ts";

function exitWith(message: string): never {
  console.error(message);
  process.exit(1);
}

const { values: flags, positionals } = parseArgs({
  options: {
    rounds: { type: "string" },
    runs: { type: "string" },
    chart: { type: "string" },
    sources: { type: "boolean" },
    list: { type: "boolean" },
  },
  allowPositionals: true,
});
const [rounds, runCount = 1] = (["rounds", "runs"] as const).map((name) => {
  const text = flags[name];
  if (text === undefined) return undefined;
  return /^[1-9]\d*$/.test(text)
    ? Number(text)
    : exitWith(`Cannot run as --${name} must be a positive integer: received ${text}`);
});
const { selected, rest: filters } = selectRuntimes(positionals);

const chosen: { group: string; row: Row }[] = [];
for (const group of groups()) {
  try {
    for (const row of await loadRows(group)) {
      const matches = filters.some((filter) => filter === group || row.name.includes(filter));
      if (matches || filters.length === 0) chosen.push({ group, row });
    }
  } catch (error) {
    console.error(`Cannot load the rows of "${group}": ${(error as Error).message}`);
    process.exitCode = 1;
  }
}
if (chosen.length === 0) exitWith("Cannot find such a row: --list shows them all");

if (flags.list) {
  for (const { group, row } of chosen) console.log(`${group.padEnd(11)} ${row.name.padEnd(20)} ${row.work}`);
  process.exit();
}

prepareLibrary(flags.sources === true);
calibrate();
console.log(`${cpus()[0]?.model}, ${availableParallelism()} cores. ${legend}`);
for (const runtime of selected) {
  const version = execFileSync(binary(runtime), ["--version"], { encoding: "utf8" }).match(/\d+\.\d+\.\d+/);
  console.log(`\n### ${runtime} ${version}\n\n${header}`);
  const points: Point[] = [];
  const notices = new Set<string>();
  for (const { group, row } of chosen) {
    // Each run has fresh processes.
    const runs: Outcome[][] = [];
    while (runs.length < runCount) {
      runs.push(await measure(runtime, group, row, rounds));
      console.log(formatRow(row, runs.at(-1)!));
    }
    if (runCount > 1 && row.peers.length > 0) console.log(formatRange(row, runs));
    if (group === "sweep") {
      points.push({ microseconds: parseFloat(row.name.slice("sweep-".length)), outcomes: runs[0] });
    }
    for (const { side, error } of runs.flat()) {
      if (error instanceof Unavailable) notices.add(`Skipped ${side}: ${error.message}`);
      else if (error) {
        notices.add(`${side} failed in ${row.name}: ${error.message}`);
        process.exitCode = 1;
      }
    }
  }
  if (flags.chart && points.length > 1) writeFileSync(flags.chart, drawChart(`${runtime} ${version}`, points));
  for (const notice of notices) console.log(`\n${notice}`);
}
