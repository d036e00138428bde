/** `POST /graphs/:g/calls/:name`. */

import type { Context } from "hono";
import { isEdge, nextTurn } from "../runtime/host.ts";
import { bytesAnswer, jsonAnswer } from "./answers.ts";
import { readBody } from "./body.ts";
import { toJson } from "./json.ts";
import { mediaOf } from "./media.ts";
import { parseBody, validate } from "./message.ts";
import { patiently } from "./patience.ts";
import { cancelledProblem, Problem } from "./problem.ts";
import { find, type ServedGraph } from "./service.ts";

export async function call(c: Context, served: ServedGraph, name: string): Promise<Response> {
  const { port, exit, schema, timeout, grace } = find(served.calls, "call", name);
  const media = mediaOf(c.req.raw, ["json", "bytes"]);
  // Checked before reading the body, to spare that, and again after: a slow client does not count towards the limit.
  checkRoom(served);
  const bytes = await readBody(c, media.format, served.limits.maxBodyBytes);
  const message = await validate(schema, parseBody(bytes, media));
  if (!isEdge) await companions();
  checkRoom(served);

  const late = (): Problem => new Problem(504, `The call did not finish in ${timeout} ms`);
  const run = (signal: AbortSignal) => served.graph.call(port, message, exit, { signal, grace, wait: false });
  served.callsInFlight++;
  try {
    const results = await patiently(c, timeout, late, run);
    return bytesAnswer(c, results) ?? jsonAnswer(c, `{"results":${toJson(results, "results")}}`);
  } finally {
    served.callsInFlight--;
  }
}

let gathering: Promise<void> | undefined;

/**
 * Calls that arrive in one turn of the event loop start together, and so share one wake-up of a pool thread. Each
 * awaits this for itself, which keeps it in its own request's async context.
 */
function companions(): Promise<void> {
  return gathering ??= nextTurn().then(() => gathering = undefined);
}

function checkRoom({ graph, callsInFlight, limits: { maxCalls } }: ServedGraph): void {
  if (graph.isCancelled) throw cancelledProblem();
  if (callsInFlight >= maxCalls) throw new Problem(429, `The graph has its limit of ${maxCalls} calls in flight`);
}
