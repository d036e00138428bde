/** Making the library's own errors say which step or body they are about. What a body threw is passed on as it is. */

import type { AnyBody } from "../body/context.ts";
import { reword, timeoutError, withBody } from "../body/errors.ts";
import { heapFullText } from "../memory/heap.ts";
import { bodySourceOf } from "../modules/registry.ts";
import type { GroupPlan } from "./plan.ts";
import { Outcome, type PieceResult } from "./kernel.ts";

/** The error for a piece that failed. */
export function errorOf({ outcome, value }: PieceResult, plan: GroupPlan): unknown {
  // A thread's death fails many pieces with one error, which must not be reworded for them all.
  if (outcome === Outcome.lost && !(value instanceof DOMException)) {
    return locate(new Error((value as Error).message, { cause: (value as Error).cause }), plan.bodies[0], plan.label);
  }
  const isTimeout = plan.timeout !== undefined && (value as Error)?.message === timeoutError(plan.timeout).message;
  return isTimeout ? locate(value as Error, plan.bodies[0], plan.label) : explain(value, plan.bodies[0], plan.label);
}

/** Adds the place to an error about a result that could not be copied or stored. `label` names a step that has a name. */
export function explain(thrown: unknown, body: AnyBody, label: string | undefined): unknown {
  const { name, message } = Object(thrown) as Partial<Error>;
  const isOwn = name === "CopyError" || (name === "RangeError" && message?.startsWith(heapFullText()));
  return isOwn ? locate(thrown as Error, body, label) : thrown;
}

function locate(error: Error, body: AnyBody, label: string | undefined): Error {
  if (label === undefined) return withBody(error, bodySourceOf(body));
  reword(error, `${error.message} (in ${label})`);
  return error;
}
