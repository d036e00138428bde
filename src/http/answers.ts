/** Successful answers. They go through Hono's context, so that headers set by outer middleware stay. */

import type { Context } from "hono";
import { concat } from "./body.ts";
import { bytesOf } from "./json.ts";
import { MEDIA_TYPES, wantedFormat } from "./media.ts";
import { Problem } from "./problem.ts";

export function jsonAnswer(c: Context, json: string): Response {
  return c.body(json, 200, { "content-type": MEDIA_TYPES.json });
}

/** The values' bytes end to end, if that is what the client asked for. */
export function bytesAnswer(c: Context, values: readonly unknown[]): Response | undefined {
  const wanted = wantedFormat(c.req.raw);
  if (wanted === "json") return undefined;
  const chunks = values.map(bytesOf);
  if (chunks.every((chunk) => chunk !== undefined)) {
    return c.body(concat(chunks), 200, { "content-type": MEDIA_TYPES.bytes });
  }
  if (wanted === "bytes or json") return undefined;
  throw new Problem(406, `The result is not bytes: accept ${MEDIA_TYPES.json}`);
}
