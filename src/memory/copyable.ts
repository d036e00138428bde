/**
 * Checks that options such as `data` can be copied, so that the error is thrown at the call and not on another thread.
 */

import { CopyError, encode, type Encoded } from "./codec/mod.ts";

/** Throws unless each of the named values can be copied. */
export function checkCopyable(action: string, values: Record<string, unknown>): void {
  encodeFor(action, values);
}

/** Encodes the named values, or throws a `TypeError` that names `action` and the value that cannot be copied. */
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
