/** Reading a request's bytes, never more of them at once than the limit. */

import type { Context } from "hono";
import { breakOff, keptBody } from "./kept_body.ts";
import type { Format } from "./media.ts";
import { Problem } from "./problem.ts";

export function tooLarge(what: string, limit: number): Problem {
  return new Problem(413, `${what} is larger than the limit of ${limit} bytes`, { limit });
}

export async function readBody(c: Context, format: Format, limit: number): Promise<Uint8Array> {
  const request = c.req.raw;
  const declared = request.headers.get("content-length");
  if (Number(declared) > limit) throw tooLarge("The body", limit);
  const kept = keptBody(c, format);
  // The server holds a body to its declared length, and reading it whole spares the cost of a stream.
  if (kept || (declared !== null && !request.headers.has("transfer-encoding"))) {
    const bytes = kept ? await kept : new Uint8Array(await c.req.arrayBuffer().catch(breakOff));
    if (bytes.length > limit) throw tooLarge("The body", limit);
    return bytes;
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of streamOf(request)) {
    if ((size += chunk.length) > limit) throw tooLarge("The body", limit);
    chunks.push(chunk);
  }
  return concat(chunks);
}

export async function* chunksOf(c: Context, format: Format): AsyncGenerator<Uint8Array> {
  const kept = keptBody(c, format);
  if (kept) yield await kept;
  else yield* streamOf(c.req.raw);
}

/** Leaving early does not cancel the body, which on some servers would close the socket before the answer is out. */
async function* streamOf(request: Request): AsyncGenerator<Uint8Array> {
  const reader = request.body?.getReader();
  if (reader === undefined) return;
  try {
    for (let read = await reader.read(); !read.done; read = await reader.read()) yield read.value;
  } catch {
    breakOff();
  } finally {
    reader.releaseLock();
  }
}

export function concat(chunks: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, offset);
    offset += chunk.length;
  }
  return bytes;
}
