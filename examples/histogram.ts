/**
 * Draws how many steps the numbers up to COUNT take to reach 1 in the Collatz sequence: histogram.ts [COUNT]
 *
 * Each thread counts into its own bucket of shared memory, with no atomics, and the owner reads the buckets as they fill.
 */

import process from "node:process";
import { parallelFor, type ThreadBuckets, threadBuckets, threaded } from "@millrace/flow";

const BINS = 12;
const STEPS_PER_BIN = 25;
const BAR_WIDTH = 50;
/** Beyond this, some sequences leave the integers that a double holds exactly. */
const MAX_COUNT = 100_000_000;

const buckets = threadBuckets(import.meta, Uint32Array, BINS);

const tally = threaded(import.meta, (start: number, histogram: ThreadBuckets<Uint32Array>) => {
  let steps = 0;
  for (let n = start; n > 1; steps++) n = n & 1 ? 3 * n + 1 : n / 2;
  const bins = histogram.local();
  bins[Math.min(Math.floor(steps / STEPS_PER_BIN), bins.length - 1)]++;
});

/** Each call has buckets of its own, so any number may run at once. */
export async function collatzHistogram(
  count: number,
  bins: number,
  onProgress?: (bins: number[]) => void,
): Promise<number[]> {
  await using histogram = buckets.instance(bins);
  const read = (): number[] => [...histogram.combine((a, b) => a.map((count, bin) => count + b[bin]))];
  const timer = setInterval(() => onProgress?.(read()), 100);
  await parallelFor(1, count + 1, tally, { data: histogram }).finally(() => clearInterval(timer));
  return read();
}

function draw(bins: number[]): void {
  bins.forEach((count, bin) => {
    const label = `${bin * STEPS_PER_BIN}${bin < BINS - 1 ? `-${(bin + 1) * STEPS_PER_BIN - 1}` : "+"}`;
    const bar = "#".repeat(Math.ceil(BAR_WIDTH * count / Math.max(...bins)));
    console.log(`${label.padStart(7)} ${String(count).padStart(9)} ${bar}`);
  });
}

if (import.meta.main) {
  const count = Number(process.argv[2] ?? 3_000_000);
  if (!Number.isInteger(count) || count < 1 || count > MAX_COUNT) {
    console.error(`COUNT must be an integer from 1 to ${MAX_COUNT}: received ${JSON.stringify(process.argv[2])}`);
    process.exit(1);
  }

  const report = (bins: number[]): void => console.error(`${bins.reduce((a, b) => a + b)} of ${count} counted`);
  const bins = await collatzHistogram(count, BINS, report);
  report(bins);
  draw(bins);
}
