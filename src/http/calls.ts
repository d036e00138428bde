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

export async function call(c: Context, served: ServedGraph): Promise<Response> {
  const { port, exit, schema, timeout } = find(served.calls, "call", c.req.param("name"));
  const request = c.req.raw;
  const media = mediaOf(request, ["json", "bytes"]);
  // Once to spare the reading, and again because a client that sends slowly must not hold a place.
  checkRoom(served);
  const message = await validate(schema, parseBody(await readBody(request, served.limits.maxBodyBytes), media));
  if (!isEdge) await companions();
  checkRoom(served);

  const late = (): Problem => new Problem(504, `The call did not finish in ${timeout} ms`);
  const run = (signal: AbortSignal) => served.graph.call(port, message, exit, { signal, wait: false });
  served.callsInFlight++;
  try {
    const results = await patiently(request, timeout, late, run);
    return bytesAnswer(c, results) ?? jsonAnswer(c, `{"results":${toJson(results, "results")}}`);
  } finally {
    served.callsInFlight--;
  }
}

let gathering: Promise<void> | undefined;

/** Calls that arrive in one turn of the event loop start together, and so share one wake-up of a pool thread. */
function companions(): Promise<void> {
  return gathering ??= nextTurn().then(() => gathering = undefined);
}

function checkRoom({ graph, callsInFlight, limits: { maxCalls } }: ServedGraph): void {
  if (graph.isCancelled) throw cancelledProblem();
  if (callsInFlight >= maxCalls) throw new Problem(429, `The graph has its limit of ${maxCalls} calls in flight`);
}
