/** Keeping a user's function out of the library's compiled code, where that would slow it down. */

import { isBun } from "./host.ts";

/** Each thread's own. */
const known = new WeakMap<object, unknown>();

/**
 * V8's middle tier inlines a function into its caller, and then no longer sees that a loop in it is hot. The best tier
 * comes only after thousands of calls, and until then the loop may take twice as long. So a function with a loop is
 * bound, which only the best tier sees through.
 */
export function apart<F extends (...args: never[]) => unknown>(fn: F): F {
  if (isBun) return fn;
  if (!known.has(fn)) known.set(fn, /\b(for|while)\s*\(/.test(`${fn}`) ? fn.bind(undefined) : fn);
  return known.get(fn) as F;
}

/** A body may only wrap the function with the loop. One more call puts that beyond the depth which the tier inlines. */
export function callApart<A, B>(fn: (first: A, second: B) => unknown, first: A, second: B): unknown {
  return fn(first, second);
}
