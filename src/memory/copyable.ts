/** Refusing at once what could not be copied later. */

import { CopyError, encode, type Encoded } from "./codec/mod.ts";

/** Throws unless each of the named values can be copied. */
export function checkCopyable(action: string, values: Record<string, unknown>): void {
  encodeFor(action, values);
}

/** The same, for a copy that is about to be stored. */
export function encodeFor(action: string, values: object): Encoded {
  try {
    return encode(values);
  } catch (cause) {
    if (!(cause instanceof CopyError)) throw cause;
    const remedy = "Pass plain data, and import code and resources in the body's module";
    const problem = `${cause.reason} at ${cause.path.slice(1)} cannot be copied to another thread`;
    throw new TypeError(`Cannot ${action}: ${problem}. ${remedy}`, { cause });
  }
}
