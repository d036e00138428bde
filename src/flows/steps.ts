/** What a flow is made of, and which of its steps run together. */

import type { AnyBody } from "../body/context.ts";
import type { NodeError } from "../body/errors.ts";
import { checkCopyable } from "../memory/copyable.ts";
import { threadedRef } from "../modules/registry.ts";
import { checkAttempts, serial, unlimited } from "../owner/nodes/body_options.ts";
import { checkFunction, checkLimit, invalid } from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";
import type { Cursor, SourceCursor } from "../sources/cursor.ts";
import type { Culprit } from "../tasks/failures.ts";
import { takesUnitsSingly } from "../tasks/plan.ts";
import { Action, type SegmentPlan, type StepPlan } from "./reports.ts";

/** Options of a flow's `map`, `filter`, `flatMap` and `forEach`. */
export interface StepOptions<Input = unknown, Data = unknown> {
  /** Used in errors, and in the flow's `graph`. Default: the kind of step and a number. */
  name?: string;
  /** A read-only parameter, seen as `context.data`. Each thread gets one copy; shared memory stays shared. */
  data?: Data;
  /** Further attempts at an item after a throw, a timeout or a dead thread. Default: 0. */
  retries?: number;
  /** Milliseconds for one attempt at one item. */
  timeout?: number;
  /** How many calls of the body may overlap. Default: unlimited if it is threaded, and 1 for a closure. */
  concurrency?: number;
  /** Is told of each item that fails, which is then skipped. Default: the flow fails. */
  onError?: (error: NodeError<Input>) => unknown;
}

export const STEP_OPTIONS: readonly string[] = ["name", "data", "retries", "timeout", "concurrency", "onError"];

export interface Step extends StepPlan {
  readonly body: AnyBody;
  readonly isThreaded: boolean;
  readonly name: string;
  readonly isUnnamed: boolean;
  readonly retries: number;
  readonly timeout: number;
  readonly concurrency: number;
  readonly onError: ((error: NodeError) => unknown) | undefined;
  /** For a fold. */
  readonly initial?: unknown;
}

/** A link of the chain that runs no body. */
export type Adapter = (upstream: Cursor, source: SourceCursor) => Cursor;

export type FlowLink = Step | Adapter;

/** `position` counts from 1. */
export function stepOf(kind: keyof typeof Action, position: number, body: unknown, options: StepOptions<never>): Step {
  const adding = `add a ${kind} step to a flow`;
  checkOptions(adding, options, STEP_OPTIONS);
  checkFunction(adding, "its body", body);
  const isThreaded = threadedRef(body as AnyBody) !== undefined;
  const { name = `${kind}${position}`, data, onError, concurrency = isThreaded ? unlimited : serial } = options;
  if (typeof name !== "string") throw invalid(adding, "name", "a string", name);
  if (onError !== undefined) checkFunction(adding, "onError", onError);
  if (isThreaded && data !== undefined) checkCopyable(adding, { data });
  checkLimit(adding, "concurrency", concurrency);
  return {
    ...checkAttempts(adding, options),
    action: Action[kind],
    body: body as AnyBody,
    isThreaded,
    name,
    isUnnamed: options.name === undefined,
    data,
    concurrency,
    onError: onError as Step["onError"],
    skips: onError !== undefined,
  };
}

/** Joins neighbouring threaded steps into segments, where neither has a limit that the other would come under. */
export function fuse(links: readonly FlowLink[]): (Step[] | Adapter)[] {
  const isFree = (step: Step): boolean => step.isThreaded && step.concurrency === unlimited && !takesUnitsSingly(step);
  const chain: (Step[] | Adapter)[] = [];
  for (const link of links) {
    const last = chain.at(-1);
    if (typeof link === "function") chain.push(link);
    else if (Array.isArray(last) && isFree(last[0]) && isFree(link)) last.push(link);
    else chain.push([link]);
  }
  return chain;
}

/** With `throws`, a body's failure is thrown for the group to deal with, and not reported. */
export function planOf(steps: readonly Step[], keepsOrigins: boolean, throws: boolean): SegmentPlan {
  const isSingle = takesUnitsSingly(steps[0]);
  return {
    steps: steps.map(({ action, data, skips, isBare, copiesInput }, index) => (
      { action, data, skips, isBare, copiesInput: copiesInput && index > 0 }
    )),
    isSingle,
    throws: throws || isSingle,
    keepsOrigins,
    initial: steps.at(-1)!.initial,
    copiesInitial: steps[0].isThreaded,
  };
}

/** What errors say of these steps, which may be those of an `algorithm`. */
export function culpritOf(steps: readonly Step[], algorithm?: string): Culprit {
  const names = steps.map(({ name }) => `"${name}"`).join(", ");
  return {
    bodies: steps.map(({ body }) => body),
    label: steps[0].action === Action.feed
      ? algorithm!
      : algorithm
      ? `${names} of ${algorithm}`
      : `${steps.length === 1 ? "step" : "one of the steps"} ${names}`,
    isNamed: steps.length > 1 || !steps[0].isUnnamed,
  };
}
