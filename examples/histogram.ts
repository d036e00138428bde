/**
 * Draws how many steps the numbers up to COUNT take to reach 1 in the Collatz sequence: histogram.ts [COUNT]
 *
 * Each thread counts into its own bucket of shared memory, with no atomics, and the owner reads the buckets as they fill.
 */

import process from "node:process";
import { isMain, parallelFor, threadBuckets, threaded } from "@millrace/flow";

const BINS = 12;
const STEPS_PER_BIN = 25;
const BAR_WIDTH = 50;
/** Beyond this, some sequences leave the integers that a double holds exactly. */
const MAX_COUNT = 100_000_000;

const histogram = threadBuckets(import.meta, Uint32Array, BINS);

const tally = threaded(import.meta, (start: number) => {
  let steps = 0;
  for (let n = start; n > 1; steps++) n = n & 1 ? 3 * n + 1 : n / 2;
  histogram.local()[Math.min(Math.floor(steps / STEPS_PER_BIN), BINS - 1)]++;
});

function readBins(): number[] {
  return [...histogram.combine((a, b) => a.map((count, bin) => count + b[bin]))];
}

function draw(bins: number[]): void {
  bins.forEach((count, bin) => {
    const label = `${bin * STEPS_PER_BIN}${bin < BINS - 1 ? `-${(bin + 1) * STEPS_PER_BIN - 1}` : "+"}`;
    const bar = "#".repeat(Math.ceil(BAR_WIDTH * count / Math.max(...bins)));
    console.log(`${label.padStart(7)} ${String(count).padStart(9)} ${bar}`);
  });
}

if (isMain) {
  const count = Number(process.argv[2] ?? 3_000_000);
  if (!Number.isInteger(count) || count < 1 || count > MAX_COUNT) {
    console.error(`COUNT must be an integer from 1 to ${MAX_COUNT}: received ${JSON.stringify(process.argv[2])}`);
    process.exit(1);
  }

  const report = (): void => console.error(`${readBins().reduce((a, b) => a + b)} of ${count} counted`);
  const timer = setInterval(report, 100);
  await parallelFor(1, count + 1, tally).finally(() => clearInterval(timer));
  report();
  draw(readBins());
}
