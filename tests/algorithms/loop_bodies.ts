import { parallelReduce, parallelScan, parallelSort, threaded } from "@millrace/flow";
import { type Gate, passBlocking } from "../support/gates.ts";

export const markPiece = threaded(
  import.meta,
  (first: number, last: number, { marks, least }: { marks: Int32Array; least: number }) => {
    if (last - first < least && last < marks.length) throw new Error(`A piece of ${last - first}`);
    for (let index = first; index < last; index++) marks[index]++;
  },
);

export const markLater = threaded(import.meta, async (index: number, marks: Int32Array) => void marks[await index]++);

export const addTo = threaded(
  import.meta,
  (index: number, { sums, by }: { sums: Int32Array; by: number }) => sums[index] += by,
);

export const blockIfAsked = threaded(import.meta, (_: number, held: Gate | undefined) => held && passBlocking(held));

export const runningSums = threaded(
  import.meta,
  (first: number, last: number, sum: number, isFinal: boolean, sums: Float64Array) => {
    for (let index = first; index < last; index++) {
      sum += index;
      if (isFinal) sums[index - 5] += sum;
    }
    return sum;
  },
);

export const spell = threaded(import.meta, (first: number, last: number, letters: number[]) => {
  for (let index = first; index < last; index++) letters.push(index);
  return Promise.resolve(letters);
});

const addInverses = threaded(import.meta, (first: number, last: number, sum: number) => {
  for (let n = first; n < last; n++) sum += 1 / n;
  return sum;
});

/** Sums whose last bits show how they were grouped. */
export const inexact = threaded(import.meta, async () => {
  const plus = (a: number, b: number): number => a + b;
  const sorted = Int8Array.of(3, -1, 2);
  await parallelSort(sorted);
  return [
    await parallelReduce(1, 100_000, 0, addInverses, plus, { grain: 700 }),
    await parallelReduce(1, 100_000, 0, addInverses, plus),
    await parallelScan(1, 100_000, 0, addInverses, plus),
    ...sorted,
  ];
});

/** Lists its piece. The first two wait at one gate, and those from `lateFrom` on at another. */
export const listPiece = threaded(
  import.meta,
  (first: number, last: number, _: number[][], data: { early: Gate; late: Gate; lateFrom: number }) => {
    if (first < 2) passBlocking(data.early);
    if (first >= data.lateFrom) passBlocking(data.late);
    return [[first, last]];
  },
);

export const measure = threaded(import.meta, (first: number, last: number, total: BigInt64Array) => {
  Atomics.add(total, 0, BigInt(last - first));
});
