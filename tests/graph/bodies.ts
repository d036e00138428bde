/** Bodies for the tests of graphs, function nodes, buffers and the scheduler. */

import { type BodyContext, currentThreadIndex, isMain, maxConcurrency, threaded } from "@millrace/flow";
import { bump, type Counter, type Gate, pass, passBlocking } from "../support/gates.ts";

export interface Side {
  readonly side: "threaded" | "closure";
  /** Turns one of this module's bodies into one that runs on this side. */
  readonly on: <Args extends unknown[], Result>(body: (...args: Args) => Result) => (...args: Args) => Result;
}

export const SIDES: readonly Side[] = [
  { side: "threaded", on: (body) => body },
  { side: "closure", on: (body) => (...args) => body(...args) },
];

export const same = threaded(import.meta, (n: number) => n);
export const echo = threaded(import.meta, (message: unknown) => message);
export const double = threaded(import.meta, (n: number) => 2 * n);
export const doubleLater = threaded(import.meta, async (n: number) => 2 * await Promise.resolve(n));

export const counted = threaded(import.meta, (n: number, { data }: BodyContext<Counter>) => {
  bump(data);
  return n;
});

export const gated = threaded(import.meta, async (n: number, { data }: BodyContext<Gate>) => {
  await pass(data);
  return n;
});

export const blocked = threaded(import.meta, (n: number, { data }: BodyContext<Gate>) => {
  passBlocking(data);
  return n;
});

/** Holds negative messages alone, and fails on -Infinity once it is let through. */
export const gatedIfNegative = threaded(import.meta, (n: number, { data }: BodyContext<Gate>) => {
  if (n >= 0) return n;
  return pass(data).then(() => n === -Infinity ? Promise.reject(new Error("Too low")) : n);
});

export const failIfNegative = threaded(import.meta, (n: number) => {
  if (n < 0) throw Object.assign(new RangeError(`Negative: ${n}`), { code: "E_NEGATIVE" });
  return n;
});

export const rejectIfNegative = threaded(import.meta, async (n: number) => failIfNegative(await Promise.resolve(n)));

export const cancelIfNegative = threaded(import.meta, (n: number, { cancel }: BodyContext) => {
  if (n < 0) cancel();
  return n;
});

export const awaitAbort = threaded(import.meta, (_: number, { data, signal }: BodyContext<Counter>) => {
  const aborted = new Promise<string>((resolve) => signal.addEventListener("abort", () => resolve(signal.reason.name)));
  bump(data);
  return aborted;
});

export const spinUntilAbort = threaded(import.meta, (n: number, { data, signal }: BodyContext<Counter>) => {
  bump(data);
  while (!signal.aborted);
  return n;
});

export interface Tally {
  sum: number;
}

export const addUp = threaded(import.meta, (n: number, { state }: BodyContext<unknown, Tally>) => state.sum += n);

export const addUpByAssigning = threaded(
  import.meta,
  (n: number, context: BodyContext<unknown, number>) => context.state += n,
);

export const readData = threaded(import.meta, (_: number, { data }: BodyContext) => data);

export interface Whereabouts {
  index: number;
  isMain: boolean;
  maxConcurrency: number;
}

export const locate = threaded(import.meta, (_: number, { data }: BodyContext<Gate | undefined>): Whereabouts => {
  if (data) passBlocking(data);
  return { index: currentThreadIndex(), isMain, maxConcurrency: maxConcurrency() };
});

/** Notes its node's `mark` in the next free slot of `log`, whose first element is the count. */
export const sign = threaded(import.meta, (n: number, { data }: BodyContext<{ log: Counter; mark: number }>) => {
  data.log[bump(data.log)] = data.mark;
  return n;
});

export const uncopyableIfNegative = threaded(import.meta, (n: number): unknown => n < 0 ? { reply: [() => n] } : n);

export const makeBytes = threaded(import.meta, (length: number) => new Uint8Array(length));

export const makeShared = threaded(import.meta, (n: number): Counter => {
  return new Int32Array(new SharedArrayBuffer(8)).fill(n);
});

export const bumpShared = threaded(import.meta, (shared: Counter) => {
  bump(shared);
  return shared;
});

/** Counts the messages whose first element is `gap` above their second. */
export const countGaps = threaded(
  import.meta,
  (shared: Counter, { data }: BodyContext<{ gap: number; matches: Counter; seen: Counter }>) => {
    if (shared[0] - shared[1] === data.gap) bump(data.matches);
    bump(data.seen);
    return shared;
  },
);

export interface Trap {
  /** Bodies that have begun. */
  readonly ran: Counter;
  readonly gate: Gate;
}

/** Cheap enough to go in batches, until a negative message blocks its thread. */
export const blockIfNegative = threaded(import.meta, (n: number, { data }: BodyContext<Trap>) => {
  Atomics.add(data.ran, 0, 1);
  if (n < 0) passBlocking(data.gate);
  return n;
});

/** Cheap enough to go in batches. Adds to `excess` whenever more than `limit` calls overlap. */
export const checkOverlap = threaded(
  import.meta,
  (n: number, { data }: BodyContext<{ limit: number; inside: Counter; excess: Counter }>) => {
    if (Atomics.add(data.inside, 0, 1) >= data.limit) bump(data.excess);
    Atomics.sub(data.inside, 0, 1);
    return n;
  },
);
