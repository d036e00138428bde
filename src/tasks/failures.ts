/** Making the library's own errors say which step or body they are about. What a body threw is passed on as it is. */

import { reword, timeoutError, withBody } from "../body/errors.ts";
import { heapFullText } from "../memory/heap.ts";
import { bodySourceOf } from "../modules/registry.ts";
import { Outcome, type PieceResult } from "./kernel.ts";
import type { GroupPlan } from "./plan.ts";

/** What an error is about. */
export type Culprit = Pick<GroupPlan, "bodies" | "label" | "isNamed">;

/** The error for a piece that failed. */
export function errorOf({ outcome, value }: PieceResult, plan: GroupPlan): unknown {
  const error = value as Error;
  // A thread's death fails many pieces with one error, which must not be reworded for them all.
  if (outcome === Outcome.lost && !(error instanceof DOMException)) {
    return blame(new Error(error.message, { cause: error.cause }), plan);
  }
  const isTimeout = plan.timeout !== undefined && error?.message === timeoutError(plan.timeout).message;
  return isTimeout ? blame(error, plan) : explain(value, plan);
}

/** Adds the culprit to an error about a value that could not be copied or stored, and leaves any other alone. */
export function explain(thrown: unknown, culprit: Culprit): unknown {
  const { name, message } = Object(thrown) as Partial<Error>;
  const isOwn = name === "CopyError" || (name === "RangeError" && message?.startsWith(heapFullText()));
  return isOwn ? blame(thrown as Error, culprit) : thrown;
}

export function blame(error: Error, { bodies, label, isNamed }: Culprit): Error {
  const { message } = error;
  if (!isNamed) withBody(error, bodySourceOf(bodies[0]));
  if (error.message === message) reword(error, `${message} (in ${label})`);
  return error;
}
