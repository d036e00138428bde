/**
 * Copies a hot function for each use, to keep its inline caches monomorphic. The JIT inlines a call, or knows an
 * array's type, only where that location in the code has seen just one. Copies that are compiled from text share no
 * caches.
 */

let copies = 0;

/**
 * Returns a fresh copy of `fn`, which must use nothing from outside itself. Returns `fn` itself where code cannot be
 * made from text, or where a tool has instrumented it, which `probe` detects by a harmless call of the copy.
 */
export function specialise<F extends (...args: never[]) => unknown>(fn: F, probe: (copy: F) => unknown): F {
  try {
    // The counter makes each text unique, as runtimes cache compiled code by its text.
    const copy = new Function(`"use strict"; return ${fn}; // ${++copies}`)() as F;
    probe(copy);
    return copy;
  } catch {
    return fn;
  }
}
