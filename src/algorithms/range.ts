/** `parallelFor` and `parallelReduce`. A range is cut into chunks, and each message is the number of one. */

import type { AnyBody } from "../body/context.ts";
import { checkCopyable } from "../body/errors.ts";
import { type Range, visit } from "../body/loops.ts";
import { forProtocol, reduceProtocol } from "../engine/kinds/bodies.ts";
import { copy, encode } from "../memory/codec/mod.ts";
import { makeEdge } from "../owner/edges.ts";
import { unlimited } from "../owner/nodes/body_options.ts";
import { QueueNode } from "../owner/nodes/buffer.ts";
import { checkInteger } from "../runtime/describe.ts";
import { maxConcurrency } from "../scheduler/pool.ts";
import { threadedRef } from "../scheduler/registry.ts";
import { isMain } from "../scheduler/seat.ts";
import { type AlgorithmOptions, checkCall, runGraph, StepNode } from "./own_graph.ts";

/** Enough for threads that draw slow chunks to be evened out. A reduction has fewer, as each costs a join. */
const CHUNKS_PER_THREAD = { parallelFor: 64, parallelReduce: 32 };
const MAX_CHUNKS = 65_536;

/** Options of {@linkcode parallelReduce}. */
export interface RangeOptions<Data = undefined> extends AlgorithmOptions {
  /** The least number of indices that are run as one piece. Default: chosen from the range and the thread count. */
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
  checkCall("parallelFor", { body }, options);
  const { signal, step = 1 } = options;
  const range = cut("parallelFor", first, last, step, options);
  if (range.count === 0 || !isMain) {
    await visit(body as AnyBody, range, 0, range.count, () => signal?.aborted === true);
    return signal?.throwIfAborted();
  }
  if (threadedRef(body)) checkCopyable("run parallelFor", { data: options.data });
  await runGraph(
    "parallelFor",
    signal,
    (g) => feed(new StepNode(g, forProtocol, unlimited, body, { data: range }), range),
  );
}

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
  checkCall("parallelReduce", { body, join }, options);
  const { signal } = options;
  const range = { ...cut("parallelReduce", first, last, 1, options), identity };
  signal?.throwIfAborted();
  const isCopyable = checkIdentity(identity);
  if (range.count === 0) return identity;
  // One piece needs the identity only once, so it need not be copyable.
  if (!isMain || (!threadedRef(body) && !isCopyable)) {
    const whole = await body(first, last, isCopyable ? copy(identity) : identity, options.data as Data);
    signal?.throwIfAborted();
    return whole;
  }
  if (threadedRef(body)) checkCopyable("run parallelReduce", { identity, data: options.data });
  const partials: T[] = [];
  await runGraph("parallelReduce", signal, (g) => {
    const pieces = new StepNode<number, [number, T]>(g, reduceProtocol, unlimited, body, { data: range });
    // A queue rather than a closure, so that the owner sleeps until the end and leaves the cores to the pool.
    const results = new QueueNode<[number, T]>(g);
    makeEdge(pieces, results);
    feed(pieces, range);
    return () => {
      for (let item = results.tryGet(); item !== undefined; item = results.tryGet()) {
        partials[item.value[0]] = item.value[1];
      }
    };
  });
  let [total] = partials;
  for (const partial of partials.slice(1)) {
    total = await join(total, partial);
    signal?.throwIfAborted();
  }
  return total;
}

function cut(
  name: keyof typeof CHUNKS_PER_THREAD,
  first: number,
  last: number,
  step: number,
  options: RangeOptions<unknown>,
): Range {
  const action = `run ${name}`;
  const check = (role: string, value: number, least: number): number =>
    checkInteger(action, role, value, least, Number.MAX_SAFE_INTEGER);
  const length = check("last", last, Number.MIN_SAFE_INTEGER) - check("first", first, Number.MIN_SAFE_INTEGER);
  const count = Math.max(0, Math.ceil(length / check("step", step, 1)));
  const { grain, data } = options;
  const chunks = grain === undefined ? CHUNKS_PER_THREAD[name] * Math.max(1, maxConcurrency() - 1) : MAX_CHUNKS;
  return { first, step, count, size: Math.max(check("grain", grain ?? 1, 1), Math.ceil(count / chunks)), data };
}

function feed(node: { tryPut(chunk: number): boolean }, { count, size }: Range): void {
  for (let chunk = 0; chunk * size < count; chunk++) node.tryPut(chunk);
}

/** Returns whether it can be copied. Copies of shared memory would be one accumulator, counted once for each piece. */
function checkIdentity(identity: unknown): boolean {
  try {
    if (encode(identity).shared.length === 0) return true;
  } catch {
    return false;
  }
  throw new TypeError(
    "Cannot run parallelReduce as its identity holds shared memory, and each piece needs a copy of its own: " +
      "use a plain buffer, and pass shared memory in data",
  );
}
