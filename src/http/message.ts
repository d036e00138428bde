/** From what a client sent to a message that its schema has passed. */

import { describe, textOf } from "../runtime/describe.ts";
import type { Media } from "./media.ts";
import type { Schema } from "./options.ts";
import { Problem } from "./problem.ts";
import { decodeText } from "./text.ts";

type Verdict = Awaited<ReturnType<Schema["~standard"]["validate"]>>;

const MOST_ISSUES = 20;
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
  if (/\d{16}/.test(text)) checkIntegers(text);
  return value;
}

/** `JSON.parse` rounds a long id to its neighbour without a word. */
function checkIntegers(json: string): void {
  for (const [token] of json.matchAll(STRINGS_AND_NUMBERS)) {
    if (!/^-?\d{16,}$/.test(token)) continue;
    const number = Number(token);
    if (String(number) === token || (Number.isFinite(number) && BigInt(number) === BigInt(token))) continue;
    throw new Problem(400, `The integer ${describe(token)} would be rounded: send it as a string`);
  }
}

/** Gives what the schema puts out, or a 422. It is a promise only if the schema is async. */
export function validate(schema: Schema | undefined, value: unknown): unknown {
  if (schema === undefined) return value;
  const verdict = schema["~standard"].validate(value);
  return verdict instanceof Promise ? verdict.then(outputOf) : outputOf(verdict);
}

function outputOf(verdict: Verdict): unknown {
  if (verdict.issues === undefined) return verdict.value;
  const issues = verdict.issues.slice(0, MOST_ISSUES).map(({ path = [], message }) => ({ path, message }));
  const [{ path, message }] = issues;
  throw new Problem(422, path.length === 0 ? message : `${path.map(String).join(".")}: ${message}`, { issues });
}
