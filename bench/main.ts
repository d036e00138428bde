// Usage: npm run bench -- [deno] [bun] [node] [ROW_FILTER...] [--rounds=N] [--sources] [--list]
import { execFileSync } from "node:child_process";
import { availableParallelism, cpus } from "node:os";
import process from "node:process";
import { parseArgs } from "node:util";
import { binary, selectRuntimes } from "../scripts/runtimes.ts";
import { prepareLibrary } from "./harness/built.ts";
import { calibrate } from "./harness/calibration.ts";
import { groups, loadRows } from "./harness/catalog.ts";
import { measure } from "./harness/measure.ts";
import { type Row, Unavailable } from "./harness/row.ts";
import { formatRow, header, legend } from "./harness/table.ts";

function exitWith(message: string): never {
  console.error(message);
  process.exit(1);
}

const { values: flags, positionals } = parseArgs({
  options: { rounds: { type: "string" }, sources: { type: "boolean" }, list: { type: "boolean" } },
  allowPositionals: true,
});
if (flags.rounds !== undefined && !/^[1-9]\d*$/.test(flags.rounds)) {
  exitWith(`Cannot run as --rounds must be a positive integer: received ${flags.rounds}`);
}
const rounds = flags.rounds === undefined ? undefined : Number(flags.rounds);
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
  const notices = new Set<string>();
  for (const { group, row } of chosen) {
    const outcomes = await measure(runtime, group, row, rounds);
    console.log(formatRow(row, outcomes));
    for (const { side, error } of outcomes) {
      if (error instanceof Unavailable) notices.add(`Skipped ${side}: ${error.message}`);
      else if (error) {
        notices.add(`${side} failed in ${row.name}: ${error.message}`);
        process.exitCode = 1;
      }
    }
  }
  for (const notice of notices) console.log(`\n${notice}`);
}
