/** Flows, as the user sees them. */

import type { BodyContext } from "../body/context.ts";
import { checkCopyable } from "../memory/copyable.ts";
import { Graph } from "../owner/graph.ts";
import { serial } from "../owner/nodes/body_options.ts";
import { checkUnshared } from "../owner/own_graph.ts";
import {
  checkBoolean,
  checkFunction,
  checkInteger,
  checkLimit,
  checkMilliseconds,
  checkSignal,
  invalid,
} from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";
import { checkSource, type Items } from "../runtime/source.ts";
import { takesUnitsSingly } from "../tasks/plan.ts";
import { Batch, Take } from "./adapters.ts";
import { type Algorithm, type Description, Execution, type FlowOptions, type FlowSource } from "./execution.ts";
import { Flatten } from "./flatten.ts";
import { Action } from "./reports.ts";
import { Results } from "./results.ts";
import { type FlowLink, type Step, STEP_OPTIONS, stepOf, type StepOptions } from "./steps.ts";

const FLOW_OPTIONS = ["signal", "ordered", "graph", "onProgress", "ownerWorks"];

/** The body of a step of a {@linkcode Flow}. */
export type FlowBody<In, Out, Data = unknown> = (item: In, context: BodyContext<Data>) => Out | PromiseLike<Out>;

/** Options of {@linkcode Flow.batch}. */
export interface BatchOptions {
  /** Milliseconds after its first item at which a batch leaves, however short. Default: it waits to be full. */
  within?: number;
}

/**
 * A source and the steps that its items go through. It is only a description: each step returns a new flow, and each
 * ending reads the source afresh. A threaded body runs on the pool, and any other function on the owner.
 */
export interface Flow<T> extends AsyncIterable<T> {
  /** Replaces each item by what `body` makes of it. */
  map<Out, Data = unknown>(body: FlowBody<T, Out, Data>, options?: StepOptions<T, Data>): Flow<Out>;
  /** Keeps the items that pass a type guard. */
  filter<Kept extends T, Data = unknown>(
    body: (item: T, context: BodyContext<Data>) => item is Kept,
    options?: StepOptions<T, Data>,
  ): Flow<Kept>;
  /** Keeps the items for which `body` gives a truthy value. */
  filter<Data = unknown>(body: FlowBody<T, unknown, Data>, options?: StepOptions<T, Data>): Flow<T>;
  /** Replaces each item by those of the iterable that `body` returns. */
  flatMap<Out, Data = unknown>(body: FlowBody<T, Items<Out>, Data>, options?: StepOptions<T, Data>): Flow<Out>;
  /** Gathers the items into arrays of `size`. The last may be short. */
  batch(size: number, options?: BatchOptions): Flow<T[]>;
  /** Keeps the first `count` items, and then closes the source. */
  take(count: number): Flow<T>;
  /** Resolves with all the results. */
  toArray(): Promise<T[]>;
  /** The results as a stream. Cancelling it stops the flow. */
  toStream(): ReadableStream<T>;
  /** Runs `body` on each result. */
  forEach<Data = unknown>(body: FlowBody<T, unknown, Data>, options?: StepOptions<T, Data>): Promise<void>;
  /**
   * Adds each result to an accumulator. If `add` is threaded, each thread starts from a copy of `initial` and sees
   * items in no promised order, and `merge` joins the accumulators on the owner.
   */
  fold<Sum>(
    initial: Sum,
    add: (accumulator: Sum, item: T, context: BodyContext) => Sum | PromiseLike<Sum>,
    merge?: (left: Sum, right: Sum) => Sum | PromiseLike<Sum>,
  ): Promise<Sum>;
}

/** The types are those of `Flow`. */
export class FlowChain implements AsyncIterable<unknown> {
  readonly #description: Description;

  constructor(description: Description) {
    this.#description = description;
  }

  map(body: unknown, options: StepOptions<never> = {}): FlowChain {
    return this.with(this.step("map", body, options));
  }

  filter(body: unknown, options: StepOptions<never> = {}): FlowChain {
    return this.with(this.step("filter", body, options));
  }

  flatMap(body: unknown, options: StepOptions<never> = {}): FlowChain {
    const step = this.step("flatMap", body, options);
    // On the owner, an iterable can be read as its items are wanted, unless an option must cover the reading.
    const isLazy = !step.isThreaded && !step.skips && !takesUnitsSingly(step) && step.concurrency === serial;
    if (!isLazy) return this.with(step);
    // Its node only counts the items.
    const counting = { ...step, action: Action.filter, body: () => true };
    return this.with(counting, (upstream, source) => new Flatten(upstream, source, step));
  }

  batch(size: number, options: BatchOptions = {}): FlowChain {
    const action = "add a batch step to a flow";
    checkInteger(action, "size", size, 1);
    checkOptions(action, options, ["within"]);
    const within = checkMilliseconds(action, "within", options.within ?? Infinity);
    return this.with((upstream) => new Batch(upstream, size, within));
  }

  take(count: number): FlowChain {
    checkLimit("add a take step to a flow", "count", count, 0);
    return this.with((upstream) => new Take(upstream, count));
  }

  [Symbol.asyncIterator](): Results<unknown> {
    return new Results(new Execution(this.#description));
  }

  toStream(): ReadableStream<unknown> {
    return this[Symbol.asyncIterator]().toStream();
  }

  async toArray(): Promise<unknown[]> {
    const results: unknown[] = [];
    await new Execution(this.#description).drain((result) => results.push(result));
    return results;
  }

  async forEach(body: unknown, options: StepOptions<never> = {}): Promise<void> {
    await this.with(this.step("forEach", body, options)).toArray();
  }

  async fold(initial: unknown, add: unknown, merge?: (left: unknown, right: unknown) => unknown): Promise<unknown> {
    const step = { ...this.step("fold", add, {}), initial };
    if (step.isThreaded) {
      checkFunction("fold on several threads", "merge", merge);
      checkCopyable("fold on several threads", { initial });
      checkUnshared("fold on several threads", "initial", initial);
    }
    let total: { value: unknown } | undefined;
    await new Execution(this.with(step).#description).drain(() => {}, async (sum) => {
      total = { value: total ? await merge!(total.value, sum) : sum };
    });
    return total ? total.value : initial;
  }

  step(kind: keyof typeof Action, body: unknown, options: StepOptions<never>): Step {
    return stepOf(kind, this.#description.links.filter((link) => typeof link !== "function").length + 1, body, options);
  }

  with(...links: FlowLink[]): FlowChain {
    return new FlowChain({ ...this.#description, links: [...this.#description.links, ...links] });
  }
}

export function chainOf(source: FlowSource<unknown>, options: FlowOptions, algorithm?: Algorithm): FlowChain {
  const action = "make a flow";
  checkSource(action, source);
  checkOptions(action, options, FLOW_OPTIONS);
  const { signal, ordered = true, graph, onProgress, ownerWorks } = options;
  checkSignal(action, signal);
  checkBoolean(action, "ordered", ordered);
  checkBoolean(action, "ownerWorks", ownerWorks);
  if (graph !== undefined && !(graph instanceof Graph)) throw invalid(action, "graph", "a Graph", graph);
  if (onProgress !== undefined) checkFunction(action, "onProgress", onProgress);
  return new FlowChain({ source, options: { signal, ordered, graph, onProgress, ownerWorks }, links: [], algorithm });
}

/**
 * Describes a pipeline over `source`. Nothing is read before an ending is awaited or iterated.
 *
 * @example
 * ```ts
 * import { flow, isMain, range, threaded } from "@millrace/flow";
 *
 * const square = threaded(import.meta, (n: number) => n * n);
 * if (isMain) console.log(await flow(range(0, 10)).map(square).filter((n) => n > 50).toArray()); // [64, 81]
 * ```
 */
export function flow<T>(source: FlowSource<T>, options: FlowOptions = {}): Flow<T> {
  return chainOf(source, options) as unknown as Flow<T>;
}

/**
 * Resolves with what `body` makes of each item, in order: on the pool if it is threaded.
 *
 * @example
 * ```ts
 * import { isMain, parallelMap, threaded } from "@millrace/flow";
 *
 * const measure = threaded(import.meta, (word: string) => word.length);
 * if (isMain) console.log(await parallelMap(["mill", "wheel"], measure)); // [4, 5]
 * ```
 */
export async function parallelMap<In, Out, Data = unknown>(
  items: FlowSource<In>,
  body: FlowBody<In, Out, Data>,
  options: FlowOptions & StepOptions<In, Data> = {},
): Promise<Out[]> {
  checkOptions("run parallelMap", options, [...FLOW_OPTIONS, ...STEP_OPTIONS]);
  const { name, data, retries, timeout, concurrency, onError } = options;
  const ofFlow = Object.fromEntries(FLOW_OPTIONS.map((option) => [option, options[option as keyof FlowOptions]]));
  return await flow(items, ofFlow).map(body, { name, data, retries, timeout, concurrency, onError }).toArray();
}
