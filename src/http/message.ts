/** From what a client sent to a message that its schema has passed. */

import { safeParseAsync } from "zod";
import { describe, textOf } from "../runtime/describe.ts";
import type { Media } from "./media.ts";
import type { Schema } from "./options.ts";
import { Problem, unexpectedProblem } from "./problem.ts";
import { decodeText } from "./text.ts";

const MOST_ISSUES = 20;
/** Within what can be copied to a thread, and written back as JSON. */
const MAX_DEPTH = 1000;
const STRINGS_AND_NUMBERS = /"[^"\\]*(?:\\.[^"\\]*)*"|[-\d][-+.\deE]*/g;

export function parseBody(bytes: Uint8Array, { format, charset }: Media): unknown {
  return format === "bytes" ? bytes : parseJson(decodeText(bytes, charset));
}

export function parseLine(text: string): unknown {
  return parseJson(text, ". NDJSON has one whole value on each line, and its lines end in LF or CRLF");
}

function parseJson(text: string, advice = ""): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    if (text.trim() === "") throw new Problem(400, "The body is empty: send JSON");
    throw new Problem(400, `Malformed JSON: ${textOf(error)}${advice}`);
  }
  if (/\d{16}|\d[eE]\+?\d{3}/.test(text)) checkNumbers(text);
  if (text.length > 2 * MAX_DEPTH) checkDepth(value);
  return value;
}

/** `JSON.parse` rounds a long id to its neighbour, and a vast number to `Infinity`, without a word. */
function checkNumbers(json: string): void {
  for (const [token] of json.matchAll(STRINGS_AND_NUMBERS)) {
    if (token.startsWith('"')) continue;
    const number = Number(token);
    if (!/^-?\d+$/.test(token)) {
      if (!Number.isFinite(number)) throw new Problem(400, `The number ${describe(token)} is too large for a double`);
    } else if (String(number) !== token && !(Number.isFinite(number) && BigInt(number) === BigInt(token))) {
      throw new Problem(400, `The integer ${describe(token)} would be rounded: send it as a string`);
    }
  }
}

function checkDepth(value: unknown): void {
  const isContainer = (value: unknown): value is object => typeof value === "object" && value !== null;
  for (let level = [value].filter(isContainer), depth = 1; level.length > 0; depth++) {
    if (depth > MAX_DEPTH) throw new Problem(400, `The JSON is nested more than ${MAX_DEPTH} levels deep`);
    level = level.flatMap((container) => Object.values(container).filter(isContainer));
  }
}

/** Gives what the schema puts out, or a 422. */
export async function validate(schema: Schema | undefined, value: unknown): Promise<unknown> {
  if (schema === undefined) return value;
  // Not through "~standard", which runs an async refinement twice and leaves its first rejection unhandled.
  const verdict = await safeParseAsync(schema, value).catch((error) => {
    throw unexpectedProblem(error);
  });
  if (verdict.success) return verdict.data;
  const issues = verdict.error.issues.slice(0, MOST_ISSUES).map(({ path, message }) => ({ path, message }));
  const [{ path, message }] = issues;
  throw new Problem(422, path.length === 0 ? message : `${path.map(String).join(".")}: ${message}`, { issues });
}
