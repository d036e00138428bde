/** The options of nodes with a body, and their checks. */

import { type ErrorPolicy, handlerOf } from "../graph.ts";
import type { NodeOptions } from "../node.ts";
import { UNBOUNDED } from "../../engine/records.ts";
import type { NodePlan } from "../vertex.ts";
import { checkChoice, checkInteger, checkLimit, invalid } from "../../runtime/describe.ts";
import { MAX_DELAY_MS } from "../../runtime/host.ts";
import type { Draft } from "./draft.ts";

/** One body at a time, in the order of acceptance. */
export const serial = 1;

/** No limit. */
export const unlimited: number = Infinity;

/**
 * With every slot taken, a queueing node stores the message and a rejecting node refuses it. A lightweight node runs
 * its body inside the put, if a slot is free and the put comes from a thread that may run it.
 */
export type Policy = "queueing" | "rejecting" | "lightweight" | "queueingLightweight" | "rejectingLightweight";

const POLICIES: readonly Policy[] = [
  "queueing",
  "rejecting",
  "lightweight",
  "queueingLightweight",
  "rejectingLightweight",
];

/** Options of every node with a body. */
export interface BodyOptions<Data = unknown, State = unknown, Input = unknown> extends NodeOptions {
  /** Default: `"queueing"`, or for an `AsyncNode`, `"queueingLightweight"`. A `timeout` overrides lightweight. */
  policy?: Policy;
  /** Among ready nodes, the larger runs first. Default: 0. */
  priority?: number;
  /**
   * How many messages may wait to start, or on an unlimited node, be unfinished, before it pushes back. Without one,
   * the node queues without limit, and so ends the back-pressure of the nodes after it.
   */
  capacity?: number;
  /** A read-only parameter, seen as `context.data`. Each thread gets one copy; shared memory stays shared. */
  data?: Data;
  /** The first value of `context.state`. The node has its own copy. If it is threaded, it must be serial. */
  state?: State;
  /** Default: the graph's. */
  onError?: ErrorPolicy<Input>;
  /** Further attempts after a throw, a timeout or a dead thread. The whole body runs again. Default: 0. */
  retries?: number;
  /** Milliseconds for one attempt. Then its signal aborts, and its thread is replaced if the body goes on. */
  timeout?: number;
}

/** Options after their checks. */
export interface Settings {
  readonly concurrency: number;
  readonly rejecting: boolean;
  readonly lightweight: boolean;
  readonly priority: number;
  readonly capacity: number;
  readonly retries: number;
  readonly timeoutMs: number;
  readonly onError: NodePlan["onError"];
}

export function checkBodyOptions(
  { action, core }: Draft,
  limit: unknown,
  options: BodyOptions<unknown, unknown, never>,
): Settings {
  const { policy = "queueing", priority = 0, capacity = unlimited } = options;
  const concurrency = checkLimit(action, "concurrency", limit);
  checkChoice(action, "policy", policy, POLICIES);
  const { retries, timeout } = checkAttempts(action, options);
  return {
    concurrency,
    rejecting: policy.startsWith("rejecting") && concurrency !== UNBOUNDED,
    lightweight: policy.endsWith("ightweight") && timeout === unlimited,
    priority: checkInteger(action, "priority", priority, 0),
    capacity: checkLimit(action, "capacity", capacity),
    retries,
    timeoutMs: timeout === unlimited ? 0 : timeout,
    onError: options.onError === undefined ? core.handlers.onError : handlerOf(action, options.onError),
  };
}

export function checkAttempts(
  action: string,
  { retries = 0, timeout = unlimited }: Pick<BodyOptions, "retries" | "timeout">,
): { retries: number; timeout: number } {
  if (typeof timeout !== "number" || !(timeout > 0 && (timeout <= MAX_DELAY_MS || timeout === unlimited))) {
    throw invalid(action, "timeout", `a number of milliseconds above 0 and at most ${MAX_DELAY_MS}`, timeout);
  }
  return { retries: checkInteger(action, "retries", retries, 0), timeout };
}
