/** `parallelReduce` and `parallelScan`, whose pieces have results that are joined in order. */

import type { AnyBody } from "../body/context.ts";
import { copy, encode } from "../memory/codec/mod.ts";
import { threadedRef } from "../modules/registry.ts";
import { checkCall, checkUnshared } from "../owner/own_graph.ts";
import { threadCount } from "../scheduler/pool.ts";
import { mustPause, nextSlice } from "../scheduler/time_slice.ts";
import { complete, completeRange } from "../tasks/complete.ts";
import { isInsideBody } from "../tasks/owner_works.ts";
import { rangeOf, type RangeOptions } from "./range.ts";
import { reduceKernel, type Reduction, scanKernel, type ScanPiece, unitsIn } from "./range_kernels.ts";

/**
 * How many pieces a loop without a grain comes to for each thread. Many balance the load better, but an accumulator
 * that is an object has to be copied for each. An async body gets many in any case, to overlap its waits.
 */
const PIECES_PER_THREAD = { many: 32, few: 4 };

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
  const range = rangeOf(name, first, last, 1, options);
  signal?.throwIfAborted();
  const isCopyable = checkIdentity(name, identity);
  if (range.count === 0) return identity;
  // One piece needs the identity only once, so it need not be copyable.
  if (!isCopyable && !isCopied(body)) {
    const whole = await body(first, last, identity, options.data as Data);
    signal?.throwIfAborted();
    return whole;
  }
  let total: { value: T } | undefined;
  await reducePieces<T>(name, body as AnyBody, { ...range, identity }, options, async (value) => {
    total = { value: total ? await join(total.value, value) : value };
  });
  return total!.value;
}

/**
 * A prefix scan. It cuts the range into pieces, and calls `body` twice for most: first with `isFinal` false, only to
 * sum the piece, and then with `isFinal` true and an accumulator that holds all before it, to write its results too.
 * Resolves with the total. `join` runs on the caller's thread, and must be associative.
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
  const { signal, ownerWorks, data } = options;
  const range = rangeOf(name, first, last, 1, options);
  const { count, grain } = range;
  signal?.throwIfAborted();
  const isCopyable = checkIdentity(name, identity);
  if (count === 0) return identity;
  if (!isCopyable && !isCopied(body)) {
    return await body(first, last, identity, true, options.data as Data);
  }

  // No piece comes after the last, so its sum is of no use.
  const summed = { ...range, count: (unitsIn(range) - 1) * grain, identity, isScan: true };
  const pieces: ScanPiece[] = [{ first, last, prefix: copy(identity), isLast: true }];
  await reducePieces<T>(name, body as AnyBody, summed, options, async (sum, end) => {
    const previous = pieces.at(-1)!;
    const prefix = pieces.length === 1 ? sum : await join(copy(previous.prefix as T), sum);
    Object.assign(previous, { last: end, isLast: false });
    pieces.push({ first: end, last, prefix, isLast: true });
  });

  let total = identity;
  await complete(
    { name, label: name, kind: scanKernel, bodies: [body as AnyBody], data: { data }, signal, ownerWorks },
    (group) => pieces.splice(0).forEach((piece) => group.add(piece, 1)),
    ({ value }) => total = (value as T[])[0],
  );
  return total;
}

/** Gives `use` the result of each piece, from left to right, with the index at which it ends. */
function reducePieces<T>(
  name: string,
  body: AnyBody,
  range: Reduction,
  { grain, signal, ownerWorks }: RangeOptions<unknown>,
  use: (value: T, end: number) => Promise<void>,
): Promise<void> {
  const isWhole = grain === undefined;
  const isCopiedOften = Object(range.identity) === range.identity && body.constructor?.name !== "AsyncFunction";
  const pieces = PIECES_PER_THREAD[isCopiedOften ? "few" : "many"] * threadCount();
  const wholeUnits = isWhole ? Math.ceil(range.count / pieces) : undefined;
  const mayPause = !isInsideBody();
  const plan = {
    name,
    label: name,
    kind: reduceKernel,
    bodies: [body],
    data: { ...range, isWhole },
    wholeUnits,
    signal,
    ownerWorks,
  };
  return completeRange(
    { ...plan, isOrdered: true, isCalledPerPiece: true },
    unitsIn(range),
    async ({ from, units, value }) => {
      for (const [index, sum] of (value as T[]).entries()) {
        if (mayPause && mustPause()) await nextSlice();
        signal?.throwIfAborted();
        await use(sum, range.first + (from + (isWhole ? units : index + 1)) * range.grain);
      }
    },
  );
}

function isCopied(body: object): boolean {
  return !isInsideBody() && threadedRef(body) !== undefined;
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
