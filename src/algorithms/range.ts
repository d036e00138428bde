/** `parallelFor` and `parallelReduce`. Threads carve their own pieces off the range. */

import type { AnyBody } from "../body/context.ts";
import { checkCopyable } from "../body/errors.ts";
import { type Partials, type Range, visit } from "../body/loops.ts";
import { section } from "../body/section.ts";
import type { BodyProtocol } from "../engine/body_node/protocol.ts";
import { forProtocol, holdBackFor, Loop, reduceProtocol } from "../engine/kinds/loop.ts";
import { Node } from "../engine/records.ts";
import { copy, encode } from "../memory/codec/mod.ts";
import { wide } from "../memory/struct.ts";
import { makeEdge } from "../owner/edges.ts";
import type { Graph } from "../owner/graph.ts";
import { vertexOf } from "../owner/node.ts";
import { serial, unlimited } from "../owner/nodes/body_options.ts";
import { FunctionNode } from "../owner/nodes/function.ts";
import { type AlgorithmOptions, checkCall, checkUnshared, runGraph, StepNode } from "../owner/own_graph.ts";
import { checkInteger } from "../runtime/describe.ts";
import { maxConcurrency } from "../scheduler/pool.ts";
import { threadedRef } from "../scheduler/registry.ts";
import { isMain } from "../scheduler/seat.ts";

/** Without a grain: how many of a loop's async bodies may overlap, and how many pieces a quick reduction comes to. */
const PIECES_PER_THREAD = { parallelFor: 64, parallelReduce: 32 };
/** A grain that would make more units than this is enlarged. */
const MAX_GRAINS = 65_536;

/** Options of {@linkcode parallelReduce}. */
export interface RangeOptions<Data = undefined> extends AlgorithmOptions {
  /** The least number of indices that are run as one piece. Default: chosen from the range, the threads and the time taken. */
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
  const { signal, step = 1 } = options;
  const range = rangeOf("parallelFor", first, last, step, options);
  if (range.count === 0 || !isMain) {
    await visit(body as AnyBody, range, 0, range.count, () => signal?.aborted === true);
    return signal?.throwIfAborted();
  }
  if (threadedRef(body)) checkCopyable("run parallelFor", { data: options.data });
  await runGraph("parallelFor", signal, (g) => {
    const overlap = options.grain === undefined ? piecesOf("parallelFor") : unlimited;
    loopNode(g, forProtocol, overlap, body, range).tryPut(0);
  });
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
  checkCall("parallelReduce", { body, join }, options, ["grain", "data"]);
  const { signal } = options;
  const range = {
    ...rangeOf("parallelReduce", first, last, 1, options),
    identity,
    isWhole: options.grain === undefined,
  };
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
  const total = new Total(join, signal);
  await runGraph("parallelReduce", signal, (g) => {
    const pieces = loopNode<Partials<T>>(g, reduceProtocol, unlimited, body, range);
    const { address, graph } = vertexOf(pieces);
    const gather = async (partials: Partials<T>): Promise<void> => {
      await total.add(partials);
      if (!graph.closed) section(() => holdBackFor(address, total.waiting));
    };
    Node.isFrugal[address] = 1;
    makeEdge(pieces, new FunctionNode(g, serial, gather));
    pieces.tryPut(0);
  });
  return total.value as T;
}

/** Joins the results of a reduction from left to right, as they come. */
class Total<T> {
  value: T | undefined;
  readonly #join: (left: T, right: T) => T | PromiseLike<T>;
  readonly #signal: AbortSignal | undefined;
  readonly #early = new Map<number, Partials<T>>();
  #next = 0;

  constructor(join: (left: T, right: T) => T | PromiseLike<T>, signal: AbortSignal | undefined) {
    this.#join = join;
    this.#signal = signal;
  }

  /** How many results wait for an earlier one. */
  get waiting(): number {
    return this.#early.size;
  }

  async add(partials: Partials<T>): Promise<void> {
    this.#early.set(partials[0], partials);
    for (let due = this.#early.get(this.#next); due !== undefined; due = this.#early.get(this.#next)) {
      const [from, to, values] = due;
      this.#early.delete(from);
      this.#next = to;
      if (from === 0) this.value = values.shift();
      for (const value of values) {
        this.#signal?.throwIfAborted();
        this.value = await this.#join(this.value as T, value);
      }
    }
  }
}

function rangeOf(
  name: string,
  first: number,
  last: number,
  step: number,
  { grain, data }: RangeOptions<unknown>,
): Range {
  const check = (role: string, value: number, least: number): number =>
    checkInteger(`run ${name}`, role, value, least, Number.MAX_SAFE_INTEGER);
  const length = check("last", last, Number.MIN_SAFE_INTEGER) - check("first", first, Number.MIN_SAFE_INTEGER);
  const count = Math.max(0, Math.ceil(length / check("step", step, 1)));
  const least = grain === undefined ? 1 : Math.max(check("grain", grain, 1), Math.ceil(count / MAX_GRAINS));
  return { first, step, count, grain: least, data };
}

function piecesOf(name: keyof typeof PIECES_PER_THREAD): number {
  return PIECES_PER_THREAD[name] * Math.max(1, maxConcurrency() - 1);
}

/** A put of 0 starts it. */
function loopNode<Out>(
  g: Graph,
  protocol: BodyProtocol,
  overlap: number,
  body: unknown,
  range: Range,
): StepNode<number, Out> {
  const node = new StepNode<number, Out>(g, protocol, overlap, body, { data: range }, { words: Loop.words });
  const at = wide(vertexOf(node).address);
  Loop.count[at] = Math.ceil(range.count / range.grain);
  if (range.isWhole) Loop.mostPerPiece[at] = Math.ceil(range.count / piecesOf("parallelReduce"));
  return node;
}

/** Returns whether it can be copied. */
function checkIdentity(identity: unknown): boolean {
  try {
    encode(identity);
  } catch {
    return false;
  }
  checkUnshared("run parallelReduce", "identity", identity);
  return true;
}
