/** Keeping a user's function out of the library's compiled code, where that would slow it down. */

import { isBun } from "./host.ts";

/** What `apart` returned for each function, on this thread. */
const known = new WeakMap<object, unknown>();

/**
 * Returns `fn`, bound if it contains a loop. V8's middle JIT tier inlines a function into its caller, and then no
 * longer sees that a loop in it is hot. The top tier comes only after thousands of calls, and until then the loop may
 * take twice as long. Only the top tier inlines a bound function.
 */
export function apart<F extends (...args: never[]) => unknown>(fn: F): F {
  if (isBun) return fn;
  if (!known.has(fn)) known.set(fn, /\b(for|while)\s*\(/.test(`${fn}`) ? fn.bind(undefined) : fn);
  return known.get(fn) as F;
}

/**
 * Calls `fn` through one more frame. If `fn` only wraps the function with the loop, that is then too deep to be
 * inlined.
 */
export function callApart<A, B>(fn: (first: A, second: B) => unknown, first: A, second: B): unknown {
  return fn(first, second);
}
