import { threadBuckets, threaded, type ThreadLocal, threadLocal } from "@millrace/flow";

export const bins = 256;

function ones(): Int32Array {
  return new Int32Array(bins).fill(1);
}

const localTable = threadLocal(import.meta, ones);
export const tables = threadLocal(import.meta, ones);
// Made on first use, like the thread-local; a constant would be folded into the loop.
let moduleTable: Int32Array | undefined;

export const readLocal = threaded(import.meta, (reads: number) => {
  let sum = 0;
  for (let read = 0; read < reads; read++) sum += localTable.local()[read & 255];
  return sum;
});

export const readModuleVariable = threaded(import.meta, (reads: number) => {
  let sum = 0;
  for (let read = 0; read < reads; read++) sum += (moduleTable ??= ones())[read & 255];
  return sum;
});

/** Scatters consecutive numbers over the bins. */
export function binOf(n: number): number {
  return Math.imul(n, 0x9e3779b1) >>> 24;
}

export interface Range {
  readonly first: number;
  readonly last: number;
}

export const buckets = threadBuckets(import.meta, Int32Array, bins);

export const countInBuckets = threaded(import.meta, ({ first, last }: Range) => {
  const histogram = buckets.local();
  for (let n = first; n < last; n++) histogram[binOf(n)]++;
});

export const countAtomically = threaded(
  import.meta,
  ({ first, last, histogram }: Range & { histogram: Int32Array }) => {
    for (let n = first; n < last; n++) Atomics.add(histogram, binOf(n), 1);
  },
);

export const touch = threaded(import.meta, (table: ThreadLocal<Int32Array>) => table.local()[0]);
