/** `POST /graphs/:g/inputs/:name`. */

import type { Context } from "hono";
import { chunksOf, readBody } from "./body.ts";
import { mediaOf } from "./media.ts";
import { parseBody, parseLine, validate } from "./message.ts";
import { patiently } from "./patience.ts";
import { cancelledProblem, Problem, problemOf, refusedProblem } from "./problem.ts";
import { find, type Input, type ServedGraph } from "./service.ts";
import { linesOf } from "./text.ts";

export async function put(c: Context, served: ServedGraph, name: string): Promise<Response> {
  const input = find(served.inputs, "input", name);
  const media = mediaOf(c.req.raw, ["json", "ndjson", "bytes"]);
  if (media.format === "ndjson") {
    return c.json({ accepted: await putLines(c, media.charset, input, served) }, 202);
  }

  const bytes = await readBody(c, media.format, served.limits.maxBodyBytes);
  const message = await validate(input.schema, parseBody(bytes, media));
  if (!input.port.tryPut(message)) throw served.graph.isCancelled ? cancelledProblem() : refusedProblem();
  return c.json({ accepted: 1 }, 202);
}

/** Each line waits for room before the next is read, so a full graph slows the sender through TCP. */
async function putLines(
  c: Context,
  charset: string | undefined,
  { port, schema }: Input,
  { graph, limits: { maxBodyBytes, timeout } }: ServedGraph,
): Promise<number> {
  const late = (): Problem => new Problem(429, `The node had no room for ${timeout} ms`);
  let accepted = 0;
  let line = 1;
  try {
    if (graph.isCancelled) throw cancelledProblem();
    for await (const text of linesOf(chunksOf(c, "ndjson"), charset, maxBodyBytes)) {
      if (text.trim() !== "") {
        const message = await validate(schema, parseLine(text));
        await patiently(c, timeout, late, (signal) => port.put(message, { signal }));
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
