/** What a server sends back, and what its caller makes of it. */

import type { Dialect } from "../memory/codec/mod.ts";
import { textOf } from "../runtime/describe.ts";
import { Kind, type Letter, seal, unseal } from "./envelope.ts";
import { RemoteError, type RemoteErrorCode } from "./errors.ts";

/** The least `maxBytes`. Any refusal fits in it, at two bytes a character. */
export const MIN_BYTES = 1024;
const MAX_REFUSAL_TEXT = 450;

const ANSWER_KINDS = [Kind.RESULT, Kind.THROWN, Kind.REFUSAL];
const CODES: readonly RemoteErrorCode[] = ["unavailable", "unsendable", "unreadable", "abandoned"];

export function refusal({ code, message }: Pick<RemoteError, "code" | "message">): Letter {
  return { kind: Kind.REFUSAL, value: { code, message: message.slice(0, MAX_REFUSAL_TEXT) } };
}

/** The caller always hears something: an answer that cannot be sent becomes a refusal that says why. */
export function sealAnswer(service: string, answer: Letter, maxBytes: number, newest?: Dialect): Uint8Array {
  const action = `send back what "${service}" ${answer.kind === Kind.THROWN ? "threw" : "returned"}`;
  try {
    return seal(action, answer, maxBytes, newest);
  } catch (error) {
    const gist = answer.kind === Kind.THROWN ? `. It threw: ${textOf(answer.value)}` : "";
    return seal(action, refusal({ code: "unsendable", message: textOf(error) + gist }), Infinity);
  }
}

/** Returns the body's result, or throws what it threw, or a `RemoteError`. */
export function unsealAnswer(service: string, bytes: Uint8Array, maxBytes: number): unknown {
  const action = `read the answer of "${service}"`;
  const { kind, value } = unseal(action, bytes, ANSWER_KINDS, maxBytes);
  if (kind === Kind.RESULT) return value;
  if (kind === Kind.THROWN) throw value;
  const { code, message } = Object(value);
  if (CODES.includes(code) && typeof message === "string") throw new RemoteError(code, message);
  throw new RemoteError("unreadable", `Cannot ${action} as it is a refusal without a known code and a message`);
}
