/** What the headers say of a request's body, and of the answer that it wants. */

import { describe } from "../runtime/describe.ts";
import { Problem } from "./problem.ts";

export const MEDIA_TYPES = {
  json: "application/json",
  ndjson: "application/x-ndjson",
  bytes: "application/octet-stream",
} as const;

export type Format = keyof typeof MEDIA_TYPES;

export interface Media {
  readonly format: Format;
  readonly charset?: string;
}

/** The body's type, or a 415 unless it is one of `formats`. */
export function mediaOf({ headers }: Request, formats: readonly Format[]): Media {
  const coding = headers.get("content-encoding");
  if (coding !== null && !/^(identity)?$/i.test(coding)) {
    throw new Problem(415, `The body must not be compressed: received Content-Encoding ${describe(coding)}`);
  }
  const header = headers.get("content-type");
  if (header === MEDIA_TYPES.json) return { format: "json" };
  const format = formatOf((header ?? "").split(";")[0].trim().toLowerCase());
  if (format !== undefined && formats.includes(format)) {
    return { format, charset: /;\s*charset\s*=\s*["']?([^"';\s]+)/i.exec(header!)?.[1] };
  }
  const choices = formats.map((format) => MEDIA_TYPES[format]).join(" or ");
  throw new Problem(415, `Content-Type must be ${choices}: received ${header === null ? "none" : describe(header)}`);
}

function formatOf(type: string): Format | undefined {
  if (/^application\/(.+\+)?json$/.test(type)) return "json";
  if (/^application\/(x-)?(ndjson|jsonl|jsonlines)$/.test(type)) return "ndjson";
  return type === MEDIA_TYPES.bytes ? "bytes" : undefined;
}

/** JSON is the answer unless `Accept` names bytes, and does not like JSON better. */
export function wantedFormat({ headers }: Request): "json" | "bytes" | "bytes or json" {
  const accept = headers.get("accept")?.toLowerCase();
  if (!accept?.includes(MEDIA_TYPES.bytes)) return "json";
  const weights = new Map(
    accept.split(",").map((range) => [range.split(";")[0].trim(), Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1)]),
  );
  const bytes = weights.get(MEDIA_TYPES.bytes) ?? 0;
  const json = weights.get(MEDIA_TYPES.json) ?? weights.get("application/*") ?? weights.get("*/*") ?? 0;
  if (bytes === 0 || json > bytes) return "json";
  return json > 0 ? "bytes or json" : "bytes";
}
