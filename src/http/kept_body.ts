/** A body that the host's middleware has read already. Hono keeps it in the form that was first asked for. */

import type { Context } from "hono";
import type { Format } from "./media.ts";
import { Problem } from "./problem.ts";

const FORMS = ["arrayBuffer", "blob", "text", "json"];
const BYTE_ORDER_MARK = "\ufeff";
const MARK_BYTES = 3;
const REMEDY = "have the middleware read it with c.req.arrayBuffer()";

/** The bytes that the client sent, or undefined if nobody has read them. */
export function keptBody({ req }: Context, format: Format): Promise<Uint8Array> | undefined {
  const form = Object.keys(req.bodyCache).find((key) => FORMS.includes(key));
  if (form === "text") return req.text().then((text) => restore(text, req.header("content-length"), format), breakOff);
  if (form !== undefined) return req.arrayBuffer().then((buffer) => new Uint8Array(buffer), breakOff);
  if (req.raw.bodyUsed) throw hostProblem("Middleware has used up the body of c.req.raw");
  return undefined;
}

export function breakOff(): never {
  throw new Problem(400, "The body broke off before its end");
}

/** Decoding dropped any byte-order mark, and put U+FFFD for bad bytes. Only the declared length can tell of either. */
function restore(text: string, declared: string | undefined, format: Format): Uint8Array {
  const encoder = new TextEncoder();
  const bytes = encoder.encode(text);
  const missing = Number(declared) - bytes.length;
  if (missing === MARK_BYTES) return encoder.encode(BYTE_ORDER_MARK + text);
  if (!text.includes("\ufffd") || (missing === 0 && format !== "bytes")) return bytes;
  if (format === "bytes") throw hostProblem("Middleware has read the body as text, which spoils bytes");
  throw new Problem(400, `The text is not valid UTF-8, which middleware has read it as: send UTF-8, or ${REMEDY}`);
}

function hostProblem(cause: string): Problem {
  const detail = `${cause}: ${REMEDY}`;
  return new Problem(500, detail, {}, new Error(detail));
}
