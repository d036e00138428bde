/**
 * Giving a hot function a copy of its own for each use. A compiler inlines a call, or knows an array's type, only where a
 * place in the code has seen just one, and copies that are made from text are separate places.
 */

let copies = 0;

/**
 * `fn` must use nothing from outside itself. `fn` itself is returned where code cannot be made from text, or where a tool
 * has added to it, which `probe` finds out by a harmless call.
 */
export function specialise<F extends (...args: never[]) => unknown>(fn: F, probe: (copy: F) => unknown): F {
  try {
    // Runtimes would take the same text for the same function.
    const copy = new Function(`"use strict"; return ${fn}; // ${++copies}`)() as F;
    probe(copy);
    return copy;
  } catch {
    return fn;
  }
}
