/**
 * Counts server errors by path in logs of JSON lines, which may be gzipped: log_report.ts FILE...
 *
 * Each thread reads its own parts of the files, and only the counts cross between threads.
 */

import process from "node:process";
import { fileLines, flow, type FlowProgress, isMain, threaded } from "@millrace/flow";

type Counts = Map<string, number>;

interface Request {
  readonly path: string;
  readonly status: number;
}

const BAR_WIDTH = 40;

const hasText = threaded(import.meta, (line: string) => line.trim() !== "");
const parse = threaded(import.meta, (line: string): Request => JSON.parse(line));
const failed = threaded(import.meta, ({ status }: Request) => status >= 500);
const count = threaded(import.meta, (all: Counts, { path }: Request) => all.set(path, (all.get(path) ?? 0) + 1));

function merge(all: Counts, part: Counts): Counts {
  for (const [path, errors] of part) all.set(path, (all.get(path) ?? 0) + errors);
  return all;
}

/** A pipe has no total, and gets no bar. */
function showProgress({ done, total }: FlowProgress): void {
  const bar = total ? `[${"#".repeat(BAR_WIDTH * done / total).padEnd(BAR_WIDTH)}] ` : "";
  process.stderr.write(`\r${bar}${(done / 1e6).toFixed(1)} MB`);
}

/** A log has what strangers asked for, which must not steer the terminal. */
function printable(path: string): string {
  return String(path).replace(/\p{Cc}/gu, (code) => encodeURIComponent(code));
}

async function main(paths: string[]): Promise<void> {
  if (paths.length === 0) throw new Error("Usage: log_report.ts FILE...");
  const onProgress = process.stderr.isTTY ? showProgress : undefined;
  const counts = await flow(fileLines(paths), { onProgress })
    .filter(hasText).map(parse).filter(failed)
    .fold(new Map(), count, merge)
    .finally(() => onProgress && process.stderr.write("\r\x1b[K"));
  const ranking = [...counts].sort(([a, m], [b, n]) => n - m || (a < b ? -1 : 1));
  for (const [path, errors] of ranking) console.log(`${String(errors).padStart(7)} ${printable(path)}`);
}

if (isMain) {
  main(process.argv.slice(2)).catch((error: Error) => {
    console.error(`log_report: ${error.message}`);
    process.exitCode = 1;
  });
}
