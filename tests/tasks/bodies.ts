import process from "node:process";
import {
  type BodyContext,
  currentThreadIndex,
  type Feeder,
  flow,
  parallelFor,
  parallelMap,
  parallelReduce,
  range,
  run,
  threaded,
} from "@millrace/flow";
import { blockUntil, bump, type Counter, type Gate, passBlocking, reaches, valueOf } from "../support/gates.ts";
import { stall } from "./probe.ts";

export const echo = threaded(import.meta, <T>(item: T) => item);
export const echoLater = threaded(import.meta, async <T>(item: T) => await item);
export const square = threaded(import.meta, (n: number) => n * n);
export const add = threaded(import.meta, (sum: number, n: number) => sum + n);
export const threadIndex = threaded(import.meta, () => currentThreadIndex());
export const blocked = threaded(import.meta, (held: Gate) => passBlocking(held));
export const die = threaded(import.meta, () => process.exit(1));
export const slowEcho = threaded(import.meta, (n: number) => (stall(1), n));
export const lengthOf = threaded(import.meta, (item: { length: number }) => item.length);
export const cancelAt3 = threaded(import.meta, (n: number, { cancel }: BodyContext) => n === 3 ? cancel() : n);
export const addCounted = threaded(import.meta, (sum: number, added: Counter) => (bump(added), sum + 1));
export const tally = threaded(import.meta, (bins: Float64Array, n: number) => (bins[n % bins.length]++, bins));
export const lengthOfData = threaded(import.meta, (_index: number, data: Uint8Array) => data.length);
export const addLengths = threaded(
  import.meta,
  (first: number, last: number, sum: number, data: Uint8Array) => sum + (last - first) * data.length,
);

export const feedUntilOpened = threaded(import.meta, (running: Gate, feeder: Feeder<Gate>) => {
  bump(running.entered);
  if (valueOf(running.opened) === 0) feeder.add(running);
});

/** It computes between its values, so that the caller has nothing but the thread to wait for. */
export const slowValues = threaded(import.meta, function* () {
  for (let n = 0; n < 3; n++) yield (stall(30), n);
});

// Grouping.

export const bracket = threaded(
  import.meta,
  (first: number, last: number, text: string) => `${text}[${first},${last})`,
);

export interface Pieces {
  readonly starts: number[];
  readonly ballast?: Float64Array;
}

export const notePiece = threaded(
  import.meta,
  (first: number, _last: number, pieces: Pieces) => (pieces.starts.push(first), pieces),
);

// Copying.

export interface Box {
  n: number;
}

export const newBox = (): Box => ({ n: 0 });

export class Refusal extends RangeError {
  code = 7;
}

const scratch = newBox();

export const intoScratch = threaded(import.meta, (n: number) => Object.assign(scratch, { n }));
export const spreadScratch = threaded(import.meta, function* (n: number) {
  for (let time = 0; time < 3; time++) yield Object.assign(scratch, { n: 10 * n + time });
});
export const changeItem = threaded(import.meta, (item: Box) => ++item.n);
export const changeData = threaded(import.meta, (_index: number, data: Box) => void data.n++);
export const changeContext = threaded(
  import.meta,
  (_n: number, { data }: BodyContext<Box>) => void data.n++,
);
export const reduceToBox = threaded(import.meta, () => scratch);
export const refuse = threaded(import.meta, (): number => {
  throw new Refusal("Refused", { cause: newBox() });
});
export const feedChanged = threaded(
  import.meta,
  (item: { n: number; sum: Counter }, feeder: Feeder<{ n: number; sum: Counter }>) => {
    bump(item.sum, item.n);
    if (item.n !== 1) return;
    const next = { ...item, n: 10 };
    feeder.add(next);
    next.n = 100;
  },
);

// The library's own errors. Each body fails at 3, be that a number or a line.

export const uncopyable = threaded(import.meta, function uncopyable(item: unknown): unknown {
  return Number(item) === 3 ? { format: () => item } : item;
});
export const uncopyableSum = threaded(import.meta, function uncopyableSum(): unknown {
  return { format: () => 0 };
});
export const feedUncopyable = threaded(import.meta, function feedUncopyable(_item: unknown, feeder: Feeder<unknown>) {
  feeder.add({ format: () => 0 });
});
export const hang = threaded(import.meta, function hang(item: unknown, { signal }: BodyContext) {
  if (Number(item) === 3) {
    return new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
  }
});
export const dieAt3 = threaded(import.meta, function dieAt3(item: unknown) {
  if (Number(item) === 3) process.exit(1);
});

// Items that fail after their first value, if they are odd.

export const halfway = threaded(import.meta, function* (n: number) {
  yield n;
  if (n % 2 === 1) throw new RangeError(`No ${n}`);
  yield n;
});
export const halfwayLater = threaded(import.meta, async function* (n: number) {
  yield n;
  await new Promise((resolve) => n === 1 ? setTimeout(resolve) : resolve(0));
  if (n % 2 === 1) throw new RangeError(`No ${n}`);
  yield n;
});
export const halfwayUncopyable = threaded(import.meta, (n: number): unknown[] => [n, n % 2 === 1 ? () => n : n]);
export const halfwayUncopyableLater = threaded(import.meta, async function* (n: number): AsyncGenerator<unknown> {
  yield* halfwayUncopyable(n);
});
export const failAfterMuch = threaded(import.meta, function* () {
  for (let time = 0; time < 20; time++) yield new Uint8Array(2 ** 16);
  throw new RangeError("No more");
});

// Generators that do not end.

export interface Spring {
  readonly bytes: number;
  readonly made: Counter;
  readonly begun: Counter;
  readonly closed: Counter;
}

export const endless = threaded(import.meta, function* ({ bytes, made, begun, closed }: Spring) {
  bump(begun);
  try {
    for (let n = 0;; n++) yield (bump(made), { n, bytes: new Uint8Array(bytes) });
  } finally {
    bump(closed);
  }
});
export const endlessLater = threaded(import.meta, async function* (spring: Spring) {
  for (const value of endless(spring)) yield await value;
});

/** Each makes its next value only once the last has been consumed. */
export const inStep = threaded(import.meta, function* (consumed: Counter) {
  for (let n = 0; n < 5; n++) yield (blockUntil(consumed, n), n);
});
export const inStepLater = threaded(import.meta, async function* (consumed: Counter) {
  for (let n = 0; n < 40; n++) yield (await reaches(consumed, n), n);
});

/** Results are small up to `from`. It counts the large ones. */
export const swell = threaded(
  import.meta,
  (n: number, { data }: BodyContext<{ from: number; bytes: number; made: Counter }>) => {
    return n < data.from ? n : (bump(data.made), { inner: [new Uint8Array(data.bytes)] });
  },
);

// Algorithms inside a body.

async function nest(ownerWorks: boolean | undefined): Promise<unknown> {
  const [here, box] = [currentThreadIndex(), newBox()];
  const looped = parallelFor(0, 10, changeData, { data: box, ownerWorks });
  const mapped = parallelMap(range(0, 50), threadIndex, { ownerWorks });
  const called = run(threadIndex);
  const reduced = parallelReduce(0, 4, "", bracket, (a, b) => a + b, { grain: 2, ownerWorks });
  const folded = flow(range(0, 10), { ownerWorks }).map(square).fold(0, add, (a, b) => a + b);
  await looped;
  const stayed = [...await mapped, await called].every((index) => index === here);
  return { stayed, changes: box.n, reduced: await reduced, folded: await folded };
}

export const nested = threaded(import.meta, nest);
export const nestedAfterAwait = threaded(
  import.meta,
  async (ownerWorks: boolean | undefined) => nest(await ownerWorks),
);
