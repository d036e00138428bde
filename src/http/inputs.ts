/** `POST /graphs/:g/inputs/:name`. */

import type { Context } from "hono";
import { chunksOf, readBody } from "./body.ts";
import { mediaOf } from "./media.ts";
import { parseBody, parseLine, validate } from "./message.ts";
import { patiently } from "./patience.ts";
import { cancelledProblem, Problem, problemOf, refusedProblem } from "./problem.ts";
import { find, type Input, type ServedGraph } from "./service.ts";
import { linesOf } from "./text.ts";

export async function put(c: Context, served: ServedGraph): Promise<Response> {
  const input = find(served.inputs, "input", c.req.param("name"));
  const request = c.req.raw;
  const media = mediaOf(request, ["json", "ndjson", "bytes"]);
  if (media.format === "ndjson") {
    return c.json({ accepted: await putLines(request, media.charset, input, served) }, 202);
  }

  const message = await validate(input.schema, parseBody(await readBody(request, served.limits.maxBodyBytes), media));
  if (!input.port.tryPut(message)) throw served.graph.isCancelled ? cancelledProblem() : refusedProblem();
  return c.json({ accepted: 1 }, 202);
}

/** Each line waits for room before the next is read, so a full graph slows the sender through TCP. */
async function putLines(
  request: Request,
  charset: string | undefined,
  { port, schema }: Input,
  { graph, limits: { maxBodyBytes, timeout } }: ServedGraph,
): Promise<number> {
  const late = (): Problem => new Problem(429, `The node had no room for ${timeout} ms`);
  let accepted = 0;
  let line = 1;
  try {
    if (graph.isCancelled) throw cancelledProblem();
    for await (const text of linesOf(chunksOf(request), charset, maxBodyBytes)) {
      if (text.trim() !== "") {
        const message = await validate(schema, parseLine(text));
        await patiently(request, timeout, late, (signal) => port.put(message, { signal }));
        accepted++;
      }
      line++;
    }
    return accepted;
  } catch (error) {
    const { status, detail, members, cause } = problemOf(error, graph);
    throw new Problem(status, `Line ${line}: ${detail}`, { ...members, accepted, line }, cause);
  }
}
