/** Runs one set of tests with threaded bodies, and again with closures. */

import type { Test } from "../support/harness.ts";

/** Given a threaded body, returns the one that this variant of the test is to use. */
export type Side = (<F extends (...args: never[]) => unknown>(body: F) => F) & { readonly isThreaded: boolean };

const threadedSide: Side = Object.assign(<F>(body: F): F => body, { isThreaded: true });

const closureSide: Side = Object.assign(
  <F extends (...args: never[]) => unknown>(body: F): F => ((...args) => body(...args)) as F,
  { isThreaded: false },
);

export function onBothSides(test: Test, define: (test: Test, side: Side) => void): void {
  define((title, run, options) => test(`${title} (threaded)`, run, options), threadedSide);
  define((title, run, options) => test(`${title} (closure)`, run, options), closureSide);
}
