/** How long a request waits for a graph. Signals cost more than a quick call does, so they are made sparingly. */

import { isEdge } from "../runtime/host.ts";
import { Problem } from "./problem.ts";

/** Most waits are over by then, and never make the server build the request's signal. */
const WATCH_CLIENT_AFTER_MS = 10;
/** At the edge a controller belongs to the request that made it. */
const MOST_SPARES = isEdge ? 0 : 256;

const spares: AbortController[] = [];

/** Runs `work` with a signal that aborts after `ms`, or once the client has gone. Its reason is the answer. */
export async function patiently<T>(
  request: Request,
  ms: number,
  late: () => Problem,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = spares.pop() ?? new AbortController();
  const leave = (): void => controller.abort(new Problem(400, "The client went away"));
  const unwatchedMs = Math.min(ms, WATCH_CLIENT_AFTER_MS);
  let client: AbortSignal | undefined;
  let timer = setTimeout(() => {
    timer = setTimeout(() => controller.abort(late()), ms - unwatchedMs);
    client = request.signal;
    if (client.aborted) leave();
    else client.addEventListener("abort", leave);
  }, unwatchedMs);
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    client?.removeEventListener("abort", leave);
    if (spares.length < MOST_SPARES && !controller.signal.aborted) spares.push(controller);
  }
}
