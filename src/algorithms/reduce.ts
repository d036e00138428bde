/** `parallelReduce` and `parallelScan`, whose pieces have results that are joined in order. */

import type { AnyBody } from "../body/context.ts";
import { type Partials, type Range, reduceUnits } from "../body/loops.ts";
import { pieceSize } from "../engine/sizing.ts";
import { copy, encode } from "../memory/codec/mod.ts";
import { threadedRef } from "../modules/registry.ts";
import { checkCall, checkUnshared } from "../owner/own_graph.ts";
import { isMain } from "../runtime/threads.ts";
import { type LoopPlan, runLoop } from "./loop_graph.ts";
import { rangeOf, type RangeOptions, threadCount } from "./range.ts";

/** How many pieces a quick loop without a grain comes to. */
const PIECES_PER_THREAD = 32;

/**
 * Cuts the range from `first` up to `last` into pieces, has `body` extend a copy of `identity` over each, and joins the
 * results from left to right, on the caller's thread. `join` must be associative, but need not be commutative.
 *
 * @example
 * ```ts
 * import { isMain, parallelReduce, threaded } from "@millrace/flow";
 *
 * const add = threaded(import.meta, (first: number, last: number, sum: number) => {
 *   for (let index = first; index < last; index++) sum += index;
 *   return sum;
 * });
 * if (isMain) console.log(await parallelReduce(0, 1000, 0, add, (a, b) => a + b));
 * ```
 */
export async function parallelReduce<T, Data = undefined>(
  first: number,
  last: number,
  identity: T,
  body: (first: number, last: number, accumulator: T, data: Data) => T | PromiseLike<T>,
  join: (left: T, right: T) => T | PromiseLike<T>,
  options: RangeOptions<Data> = {},
): Promise<T> {
  const name = "parallelReduce";
  checkCall(name, { body, join }, options, ["grain", "data"]);
  const { signal } = options;
  const isWhole = options.grain === undefined;
  const range = { ...rangeOf(name, first, last, 1, options), identity, isWhole };
  signal?.throwIfAborted();
  const isCopyable = checkIdentity(name, identity);
  if (range.count === 0) return identity;
  // One piece needs the identity only once, so it need not be copyable.
  if (!isCopyable && !(isMain && threadedRef(body))) {
    const whole = await body(first, last, identity, options.data as Data);
    signal?.throwIfAborted();
    return whole;
  }
  let total: { value: T } | undefined;
  const mostPerPiece = isWhole ? Math.ceil(range.count / PIECES_PER_THREAD / threadCount()) : 0;
  await eachResult<T>({ name, body: body as AnyBody, range, signal, mostPerPiece }, async (value) => {
    total = { value: total ? await join(total.value, value) : value };
  });
  return total!.value;
}

/**
 * A prefix scan. It cuts the range into pieces, and calls `body` twice for most: first with `isFinal` false, only to sum
 * the piece, and then with `isFinal` true and an accumulator that holds all before it, to write its results too. Resolves
 * with the total. `join` runs on the caller's thread, and must be associative.
 *
 * @example
 * ```ts
 * import { isMain, parallelScan, threaded } from "@millrace/flow";
 *
 * const add = threaded(import.meta, (first: number, last: number, sum: number, isFinal: boolean, sums: Int32Array) => {
 *   for (let index = first; index < last; index++) {
 *     sum += index;
 *     if (isFinal) sums[index] = sum;
 *   }
 *   return sum;
 * });
 * const data = new Int32Array(new SharedArrayBuffer(20));
 * if (isMain) console.log(await parallelScan(0, 5, 0, add, (a, b) => a + b, { data }), [...data]); // 10 [0, 1, 3, 6, 10]
 * ```
 */
export async function parallelScan<T, Data = undefined>(
  first: number,
  last: number,
  identity: T,
  body: (first: number, last: number, accumulator: T, isFinal: boolean, data: Data) => T | PromiseLike<T>,
  join: (left: T, right: T) => T | PromiseLike<T>,
  options: RangeOptions<Data> = {},
): Promise<T> {
  const name = "parallelScan";
  checkCall(name, { body, join }, options, ["grain", "data"]);
  const { signal } = options;
  const given = rangeOf(name, first, last, 1, options);
  const { count } = given;
  signal?.throwIfAborted();
  const isCopyable = checkIdentity(name, identity);
  if (count === 0) return identity;
  if (!isCopyable && !(isMain && threadedRef(body))) {
    return await body(first, last, identity, true, options.data as Data);
  }
  const grain = options.grain === undefined ? Math.ceil(count / PIECES_PER_THREAD / threadCount()) : given.grain;
  const pass = (range: Range, use: (value: T) => unknown): Promise<void> =>
    eachResult({ name, body: body as AnyBody, range, signal }, use);

  // No piece comes after the last, so its sum is of no use.
  const prefixes = [identity];
  const summed = (Math.ceil(count / grain) - 1) * grain;
  await pass({ ...given, count: summed, grain, identity, prefixes: [] }, async (sum) => {
    prefixes.push(prefixes.length === 1 ? sum : await join(copy(prefixes.at(-1)!), sum));
  });
  let total = identity;
  await pass({ ...given, grain, identity, prefixes }, (sum) => total = sum);
  return total;
}

/** Gives `use` the result of each piece, from left to right. */
async function eachResult<T>(plan: LoopPlan, use: (value: T) => unknown): Promise<void> {
  const { body, range, signal, mostPerPiece = 0 } = plan;
  const units = Math.ceil(range.count / range.grain);
  if (isMain && units > 0) {
    return await runLoop({ ...plan, gather: inOrder(use as (value: unknown) => unknown, signal) });
  }
  // The same pieces as on the owner, so that a sum of floats comes out the same.
  const threads = threadedRef(body) ? threadCount() : 1;
  for (let from = 0; from < units; signal?.throwIfAborted()) {
    const size = mostPerPiece === 0 ? 1 : pieceSize(threads, from, mostPerPiece, 0, 0);
    await use(await reduceUnits(body, range, from, from += size) as T);
  }
}

function inOrder(use: (value: unknown) => unknown, signal: AbortSignal | undefined): LoopPlan["gather"] {
  const early = new Map<number, Partials<unknown>>();
  let next = 0;
  return async (partials) => {
    early.set(partials[0], partials);
    for (let due = early.get(next); due !== undefined; due = early.get(next)) {
      early.delete(next);
      next = due[1];
      for (const value of due[2]) {
        signal?.throwIfAborted();
        await use(value);
      }
    }
    return early.size;
  };
}

/** Returns whether it can be copied. */
function checkIdentity(name: string, identity: unknown): boolean {
  try {
    encode(identity);
  } catch {
    return false;
  }
  checkUnshared(`run ${name}`, "identity", identity);
  return true;
}
