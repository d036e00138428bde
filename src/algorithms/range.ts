/** `parallelFor` and `parallelForRange`. */

import type { AnyBody } from "../body/context.ts";
import { type AlgorithmOptions, checkCall } from "../owner/own_graph.ts";
import { checkInteger } from "../runtime/describe.ts";
import { threadCount } from "../scheduler/pool.ts";
import { completeRange } from "../tasks/complete.ts";
import { loopKernel, type Range, unitsIn } from "./range_kernels.ts";

/** Without a grain: how many of a loop's async bodies may overlap. */
const OVERLAP_PER_THREAD = 64;
/** A grain that would make more units than this is enlarged. */
const MAX_GRAINS = 65_536;

/** Options of {@linkcode parallelForRange}, {@linkcode parallelReduce} and {@linkcode parallelScan}. */
export interface RangeOptions<Data = undefined> extends AlgorithmOptions {
  /**
   * The least number of indices that are run as one piece. Default: chosen from the range, the threads and the time
   * taken.
   */
  grain?: number;
  /** The body's last argument. Each thread gets one copy; shared memory stays shared. */
  data?: Data;
}

/** Options of {@linkcode parallelFor}. */
export interface ParallelForOptions<Data = undefined> extends RangeOptions<Data> {
  /** The distance between indices. Default: 1. */
  step?: number;
}

/**
 * Calls `body` once for each index from `first` up to `last`, in any order: on the pool if it is threaded. Rejects with
 * what a body threw. Inside a pool thread, it is a plain loop.
 *
 * @example
 * ```ts
 * import { isMain, parallelFor, threaded } from "@millrace/flow";
 *
 * const root = threaded(import.meta, (index: number, roots: Float64Array) => roots[index] = Math.sqrt(index));
 * if (isMain) await parallelFor(0, 1000, root, { data: new Float64Array(new SharedArrayBuffer(8000)) });
 * ```
 */
export async function parallelFor<Data = undefined>(
  first: number,
  last: number,
  body: (index: number, data: Data) => unknown,
  options: ParallelForOptions<Data> = {},
): Promise<void> {
  checkCall("parallelFor", { body }, options, ["step", "grain", "data"]);
  const { step = 1 } = options;
  await visitAll("parallelFor", body as AnyBody, rangeOf("parallelFor", first, last, step, options), options);
}

/**
 * Cuts the range from `first` up to `last` into pieces, and calls `body` once for each, in any order: on the pool if it
 * is threaded. Rejects with what a body threw. Inside a pool thread, the range is one piece.
 *
 * @example
 * ```ts
 * import { isMain, parallelForRange, threaded } from "@millrace/flow";
 *
 * const fill = threaded(import.meta, (first: number, last: number, ones: Uint8Array) => ones.fill(1, first, last));
 * if (isMain) await parallelForRange(0, 1000, fill, { data: new Uint8Array(new SharedArrayBuffer(1000)) });
 * ```
 */
export async function parallelForRange<Data = undefined>(
  first: number,
  last: number,
  body: (first: number, last: number, data: Data) => unknown,
  options: RangeOptions<Data> = {},
): Promise<void> {
  const name = "parallelForRange";
  checkCall(name, { body }, options, ["grain", "data"]);
  await visitAll(name, body as AnyBody, { ...rangeOf(name, first, last, 1, options), isWhole: true }, options);
}

function visitAll(name: string, body: AnyBody, range: Range, options: RangeOptions<unknown>): Promise<void> {
  const { grain, signal, ownerWorks } = options;
  const mostAhead = grain === undefined ? OVERLAP_PER_THREAD * threadCount() : undefined;
  const plan = {
    name,
    label: name,
    kind: loopKernel,
    bodies: [body],
    data: range,
    mostAhead,
    isCalledPerPiece: range.isWhole,
    signal,
    ownerWorks,
  };
  return completeRange(plan, unitsIn(range));
}

export function rangeOf(
  name: string,
  first: number,
  last: number,
  step: number,
  { grain, data }: RangeOptions<unknown>,
): Range {
  const action = `run ${name}`;
  const check = (role: string, value: number, least: number): number =>
    checkInteger(action, role, value, least, Number.MAX_SAFE_INTEGER);
  const length = check("last", last, Number.MIN_SAFE_INTEGER) - check("first", first, Number.MIN_SAFE_INTEGER);
  const count = Math.max(0, Math.ceil(length / check("step", step, 1)));
  const least = grain === undefined ? 1 : Math.max(check("grain", grain, 1), Math.ceil(count / MAX_GRAINS));
  return { first, step, count, grain: least, data };
}
