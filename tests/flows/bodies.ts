import process from "node:process";
import { type BodyContext, currentThreadIndex, type Feeder, flow, range, run, threaded } from "@millrace/flow";
import { blockUntil, bump, type Counter, counter, type Gate, pass, passBlocking, reaches } from "../support/gates.ts";

export class Box {
  readonly n: number;
  constructor(n: number) {
    this.n = n;
  }
}

export const echo = threaded(import.meta, <T>(item: T) => item);
export const square = threaded(import.meta, (n: number) => n * n);
export const squareLater = threaded(import.meta, async (n: number) => await n * n);
export const isEven = threaded(import.meta, (n: number) => n % 2 === 0);
export const isEvenLater = threaded(import.meta, async (n: number) => await n % 2 === 0);
export const box = threaded(import.meta, (n: number) => new Box(n));
export const unbox = threaded(import.meta, (item: Box) => item instanceof Box ? item.n : NaN);
export const add = threaded(import.meta, (sum: number, n: number) => sum + n);
export const addLater = threaded(import.meta, async (sum: number, n: number) => sum + await n);
export const gather = threaded(import.meta, (all: number[], n: number) => (all.push(n), all));
export const scale = threaded(import.meta, (n: number, { data }: BodyContext<number>) => n * data);
export const threadIndex = threaded(import.meta, () => currentThreadIndex());
export const parse = threaded(import.meta, (line: string): unknown => JSON.parse(line));
export const lengthOf = threaded(import.meta, (item: { length: number }) => item.length);
export const bytesOf = threaded(import.meta, (size: number) => new Uint8Array(size));
export const toFunction = threaded(import.meta, (n: number) => n === 3 ? () => n : n);
export const cancelAt3 = threaded(import.meta, (n: number, { cancel }: BodyContext) => n === 3 ? cancel() : n);

export const repeat = threaded(import.meta, function* (n: number) {
  for (let time = 0; time < n % 3; time++) yield n;
});

export const repeatLater = threaded(import.meta, async function* (n: number) {
  for (let time = 0; time < n % 3; time++) yield await n;
});

const scratch = { n: 0 };
export const intoScratch = threaded(import.meta, (n: number) => Object.assign(scratch, { n }));
export const increment = threaded(import.meta, (item: { n: number }) => ++item.n);

export const failAt = threaded(import.meta, (n: number, { data }: BodyContext<number[]>) => {
  if (data.includes(n)) throw new RangeError(`No ${n}`);
  return n;
});

export const dieAt = threaded(
  import.meta,
  (n: number, { data }: BodyContext<number>) => n === data ? process.exit(1) : n,
);

export const count = threaded(import.meta, <T>(item: T, { data }: BodyContext<Counter>) => (bump(data), item));

/** Fails, or kills its thread, at 7, until it has been tried there more than `times` times. */
export const flaky = threaded(
  import.meta,
  (n: number, { data }: BodyContext<{ tries: Counter; times: number; dies?: boolean }>) => {
    if (n !== 7 || bump(data.tries) > data.times) return n;
    if (data.dies) process.exit(1);
    throw new Error("Flaky");
  },
);

export const hangAt7 = threaded(import.meta, (n: number, { signal }: BodyContext) => {
  return n !== 7
    ? n
    : new Promise<number>((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
});

export const held = threaded(import.meta, async (n: number, { data }: BodyContext<Gate>) => (await pass(data), n));
export const heldByPromise = threaded(
  import.meta,
  (n: number, { data }: BodyContext<Gate>) => pass(data).then(() => n),
);
export const blocked = threaded(import.meta, (n: number, { data }: BodyContext<Gate>) => (passBlocking(data), n));

export const holdFirst = threaded(import.meta, (n: number, { data }: BodyContext<Gate>) => {
  return n === 0 ? pass(data).then(() => n) : n;
});

/** From item `from` on, each takes a while, until bodies have been seen on `threads` threads. */
export const slowTail = threaded(
  import.meta,
  (n: number, { data }: BodyContext<{ from: number; seen: Int32Array; threads: number }>) => {
    if (n < data.from) return n;
    Atomics.store(data.seen, currentThreadIndex(), 1);
    if (data.seen.filter(Boolean).length < data.threads) Atomics.wait(data.seen, 0, 0, 100);
    return n;
  },
);

export const untilAborted = threaded(import.meta, async (phases: Counter, { signal }: BodyContext) => {
  const aborted = new Promise((resolve) => signal.addEventListener("abort", resolve));
  bump(phases);
  await aborted;
  bump(phases);
});

export const waitFor = threaded(import.meta, async ([entered, released]: Counter[]) => {
  bump(entered);
  await reaches(released);
});

export const blockFor = threaded(import.meta, ([entered, released]: Counter[]) => {
  bump(entered);
  blockUntil(released);
});

/** It becomes an async job, whose result then blocks as it is copied. */
export const blockInResult = threaded(import.meta, async (counters: Counter[]) => {
  await new Promise((resolve) => setTimeout(resolve));
  return {
    get value(): void {
      return blockFor(counters);
    },
  };
});

export const halve = threaded(import.meta, (n: number, feeder: Feeder<number>) => {
  if (n % 2 === 0 && n > 0) feeder.add(n / 2);
  if (n === 4097) throw new Error("Too far");
});

export const nested = threaded(import.meta, async (last: number) => [
  await flow(range(0, last)).map(square).filter(isEven).map(failAt, { data: [4], onError() {} }).batch(2).toArray(),
  await flow(range(0, last)).fold([] as number[], gather, (a, b) => [...a, ...b]),
  await run(scale, last, { data: 2 }),
]);

export const takeTurn = threaded(import.meta, (turns: Counter) => bump(turns));

/** Once `isSlow` is set, each item takes a second to fail. */
export const turnsSlow = threaded(import.meta, (n: number, { data: isSlow }: BodyContext<Counter>) => {
  if (isSlow[0] === 0) return n;
  Atomics.wait(isSlow, 0, 1, 1000);
  throw new RangeError("Slow");
});

/** A line that is not JSON takes a while to fail. */
export const parseOrStall = threaded(import.meta, (line: string): unknown => {
  if (line === "{") Atomics.wait(counter(), 0, 0, 15);
  return JSON.parse(line);
});
