/** The stages of a `parallelPipeline`, their types and their checks. */

import type { BodyContext } from "../body/context.ts";
import { type Step, stepOf } from "../flows/steps.ts";
import { checkCopyable } from "../memory/copyable.ts";
import { threadedRef } from "../modules/registry.ts";
import { checkAttempts, serial, unlimited } from "../owner/nodes/body_options.ts";
import { checkChoice, checkFunction } from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";

/** A parallel stage overlaps freely. A serial one takes one item at a time. oneTBB's spellings work too. */
export type StageMode = "parallel" | "serialInOrder" | "serialOutOfOrder" | "serial_in_order" | "serial_out_of_order";

const MODES: readonly StageMode[] = [
  "parallel",
  "serialInOrder",
  "serialOutOfOrder",
  "serial_in_order",
  "serial_out_of_order",
];

/** A stage with options. Its body gets a context only if it has `data`, `retries` or `timeout`. */
export interface StageObject<In, Out, Data = unknown> {
  /** Maps an item to an item. */
  readonly body: (item: In, context: BodyContext<Data>) => Out | PromiseLike<Out>;
  /** Default: `"parallel"`. */
  readonly mode?: StageMode;
  /** A read-only parameter, seen as `context.data`. */
  readonly data?: Data;
  /** Further attempts at an item after a throw, a timeout or a dead thread. Default: 0. */
  readonly retries?: number;
  /** Milliseconds for one attempt at one item. */
  readonly timeout?: number;
}

/** One stage of a pipeline, which maps an item to an item. A bare function is a parallel stage. */
export type Stage<In, Out, Data = unknown> = ((item: In) => Out | PromiseLike<Out>) | StageObject<In, Out, Data>;

/** A stage of any types. */
export type AnyStage =
  | ((item: never) => unknown)
  | (Omit<StageObject<never, unknown>, "body"> & { readonly body: (item: never, context: never) => unknown });

/** What a stage makes of an item. */
export type StageResult<S> = S extends
  ((item: never) => infer Out) | { body: (item: never, context: never) => infer Out } ? Awaited<Out>
  : unknown;

/** What a pipeline yields: the result of its last stage, or with no stages, its items. */
export type PipelineResult<Item, Stages> = Stages extends readonly [] ? Item
  : Stages extends readonly [...unknown[], infer Last] ? StageResult<Last>
  : unknown;

/** The stages that fit one another, and the source's items. */
export type FittingStages<Item, Stages> = Stages extends readonly [infer First, ...infer Rest] ? readonly [
    ((item: Item) => unknown) | { readonly body: (item: Item, context: never) => unknown },
    ...FittingStages<StageResult<First>, Rest>,
  ]
  : readonly unknown[];

export function checkStage(action: string, stage: AnyStage, index: number): Step {
  const { body, mode = "parallel", ...options } = typeof stage === "function" ? { body: stage } : stage ?? {};
  checkFunction(action, `the body of stages[${index}]`, body);
  const isSerial = checkChoice(action, `the mode of stages[${index}]`, mode, MODES) !== "parallel";
  checkOptions(`${action} with stages[${index}]`, options, ["body", "mode", "data", "retries", "timeout"]);
  const { data, retries, timeout } = options as StageObject<never, unknown>;
  checkAttempts(`${action} with stages[${index}]`, { retries, timeout });
  if (threadedRef(body)) checkCopyable(`${action} with stages[${index}]`, { data });
  const step = stepOf("map", index + 1, body, { data, retries, timeout, concurrency: isSerial ? serial : unlimited });
  // A function such as `parseInt` has its own use for a second argument.
  return { ...step, name: `stages[${index}]`, isBare: (data ?? retries ?? timeout) === undefined };
}
