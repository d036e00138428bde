/** `POST /graphs/:g/cancel` and `POST /graphs/:g/reset`. */

import type { Context } from "hono";
import { settlesWithin } from "../runtime/host.ts";
import { Problem } from "./problem.ts";
import type { ServedGraph } from "./service.ts";

export function cancel(c: Context, { graph }: ServedGraph): Response {
  graph.cancel();
  return c.body(null, 204);
}

export async function reset(c: Context, { graph, limits: { timeout } }: ServedGraph): Promise<Response> {
  const done = graph.reset();
  if (!await settlesWithin(done, timeout)) {
    throw new Problem(504, `Bodies were still running after ${timeout} ms. The graph is reset once they end`);
  }
  await done;
  return c.body(null, 204);
}
