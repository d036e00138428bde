import {
  currentThreadIndex,
  type Feeder,
  parallelFor,
  parallelForEach,
  parallelPipeline,
  parallelReduce,
  threaded,
} from "@millrace/flow";
import { blockUntil, bump, type Counter, enter, exit, type Gate, pass, reaches } from "../support/gates.ts";

export const mark = threaded(import.meta, (index: number, visits: Int32Array) => Atomics.add(visits, index, 1));

export const markLater = threaded(import.meta, async (index: number, visits: Int32Array) => {
  await undefined;
  mark(index, visits);
});

/** Returns only once `threads.length` bodies are running at once. */
export const meet = threaded(import.meta, (index: number, { arrived, threads }: Meeting) => {
  threads[index] = currentThreadIndex();
  bump(arrived);
  blockUntil(arrived, threads.length);
});

export interface Meeting {
  readonly arrived: Counter;
  readonly threads: Int32Array;
}

export const wait = threaded(import.meta, (_: number, gate: Gate) => pass(gate));

function refuse(n: number): never {
  throw Object.assign(new RangeError(`no ${n}`), { code: "E_REFUSED" });
}

export const countThenThrow = threaded(import.meta, (index: number, calls: Counter) => bump(calls) && refuse(index));
export const refuseSeven = threaded(import.meta, (n: number) => n === 7 ? refuse(n) : n);

export const sum = threaded(import.meta, (first: number, last: number, total: number) => {
  for (let index = first; index < last; index++) total += index;
  return total;
});

/** Changes the accumulator in place. */
export const listPieces = threaded(import.meta, (first: number, last: number, pieces: number[][]) => {
  pieces.push([first, last]);
  return pieces;
});

export const spell = threaded(import.meta, async (first: number, last: number, text: string, letters: string) => {
  await undefined;
  return text + letters.slice(first, last);
});

export const refusePiece = threaded(
  import.meta,
  (first: number, last: number) => first <= 7 && 7 < last ? refuse(7) : 0,
);

export interface Visit {
  readonly index: number;
  readonly visits: Int32Array;
}

export const visit = threaded(import.meta, ({ index, visits }: Visit) => mark(index, visits));

/** Walks a binary tree that is laid out as a heap. */
export const visitTree = threaded(import.meta, async ({ index, visits }: Visit, feeder: Feeder<Visit>) => {
  await markLater(index, visits);
  for (const child of [2 * index + 1, 2 * index + 2]) if (child < visits.length) feeder.add({ index: child, visits });
});

export const passGate = threaded(import.meta, (gate: Gate) => pass(gate));

export const double = threaded(import.meta, (n: number) => 2 * n);

export const stringifyUnevenly = threaded(import.meta, async (n: number) => {
  if (n % 32 === 0) await new Promise((resolve) => setTimeout(resolve));
  return `${n}`;
});

/** Returns the turn in which it ran. */
export const takeTurn = threaded(import.meta, async (gate: Gate) => {
  const turn = enter(gate);
  await undefined;
  exit(gate);
  return turn;
});

/** The later of two items finishes first. */
export const overtake = threaded(import.meta, async ({ isFirst, gate }: { isFirst: boolean; gate: Gate }) => {
  if (isFirst) await reaches(gate.opened);
  else bump(gate.opened);
  return isFirst;
});

/** Item 1 throws, but only after item 2 has run. */
export const failBeforeNext = threaded(import.meta, async ({ n, done }: { n: number; done: Counter }) => {
  if (n === 2) bump(done);
  if (n !== 1) return n;
  await reaches(done);
  refuse(n);
});

export function newVisits(length: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4 * length));
}

/** Runs each algorithm from inside a body. */
export const runAll = threaded(import.meta, async (size: number) => {
  const [looped, fed] = [newVisits(size), newVisits(size)];
  await parallelFor(0, size, markLater, { data: looped, step: 2 });
  await parallelForEach([{ index: 0, visits: fed }], visitTree);
  return {
    looped: [...looped],
    fed: [...fed],
    sum: await parallelReduce(0, size, 0, sum, (a, b) => a + b),
    piped: await Array.fromAsync(
      parallelPipeline([1, 2, 3], [double, { body: stringifyUnevenly, mode: "serialInOrder" }]),
    ),
  };
});

/** What each algorithm rejects with from inside a body: after a throw, or if its signal has aborted. */
export const failAll = threaded(import.meta, async (isAborted: boolean) => {
  const signal = isAborted ? AbortSignal.abort(new Error("stop")) : undefined;
  const outcomes = await Promise.allSettled([
    parallelFor(0, 10, refuseSeven, { signal }),
    parallelReduce(0, 10, 0, refusePiece, (a, b) => a + b, { signal }),
    parallelForEach([6, 7], refuseSeven, { signal }),
    Array.fromAsync(parallelPipeline([6, 7], [refuseSeven], { signal })),
  ]);
  return outcomes.map((outcome) => outcome.status === "rejected" && outcome.reason.message);
});

export const markRow = threaded(import.meta, (row: number, visits: Int32Array) => {
  return parallelFor(10 * row, 10 * row + 10, mark, { data: visits });
});
