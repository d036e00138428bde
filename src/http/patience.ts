/** How long a request waits for a graph. Signals cost more than a quick call does, so they are made sparingly. */

import type { Context } from "hono";
import { foregroundTimeout, isEdge } from "../runtime/host.ts";
import { Problem } from "./problem.ts";

/** Most waits are over by then, and never make the server build the request's signal. */
const WATCH_CLIENT_AFTER_MS = 10;
/** Middleware such as Hono's `timeout` answers in the app's place, and no event tells of it. */
const WATCH_HOST_EVERY_MS = 100;
/** At the edge a controller belongs to the request that made it. */
const MOST_SPARES = isEdge ? 0 : 256;

const spares: AbortController[] = [];

/** Runs `work` with a signal that aborts after `ms`, or once nobody waits for it. Its reason is the answer. */
export async function patiently<T>(
  c: Context,
  ms: number,
  late: () => Problem,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  if (c.finalized) throw overtakenProblem();
  const controller = spares.pop() ?? new AbortController();
  const leave = (): void => controller.abort(new Problem(400, "The client went away"));
  const unwatchedMs = Math.min(ms, WATCH_CLIENT_AFTER_MS);
  let client: AbortSignal | undefined;
  let stopWatching: (() => void) | undefined;
  const watchHost = (): void => {
    if (c.finalized) controller.abort(overtakenProblem());
    else stopWatching = foregroundTimeout(watchHost, WATCH_HOST_EVERY_MS);
  };
  let stopTimer = foregroundTimeout(() => {
    stopTimer = foregroundTimeout(() => controller.abort(late()), ms - unwatchedMs);
    watchHost();
    client = c.req.raw.signal;
    if (client.aborted) leave();
    else client.addEventListener("abort", leave);
  }, unwatchedMs);
  try {
    return await work(controller.signal);
  } finally {
    stopTimer();
    stopWatching?.();
    client?.removeEventListener("abort", leave);
    if (spares.length < MOST_SPARES && !controller.signal.aborted) spares.push(controller);
  }
}

function overtakenProblem(): Problem {
  return new Problem(504, "Middleware has answered the request already");
}
