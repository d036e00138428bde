/** `POST /graphs/:g/outputs/:name/take`. */

import type { Context } from "hono";
import { bytesAnswer, jsonAnswer } from "./answers.ts";
import { toJson } from "./json.ts";
import { cancelledProblem } from "./problem.ts";
import { find, type ServedGraph } from "./service.ts";

/** A cancelled graph still gives up what it holds, since a reset would discard it. */
export function take(c: Context, served: ServedGraph, name: string): Response {
  const output = find(served.outputs, "output", name);
  // A reserved message stays where it is if it cannot be written. Joins have no reservations.
  const reserved = output.tryReserve();
  const item = reserved ?? output.tryGet();
  if (item === undefined) {
    if (served.graph.isCancelled) throw cancelledProblem();
    return c.body(null, 204);
  }
  try {
    const answer = bytesAnswer(c, [item.value]) ?? jsonAnswer(c, `{"value":${toJson(item.value, "value")}}`);
    if (reserved) output.tryConsume();
    return answer;
  } catch (error) {
    if (reserved) output.tryRelease();
    throw error;
  }
}
