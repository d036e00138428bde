/**
 * How long the owner waits before it abandons a body or a thread, in milliseconds. Only the owner reads these, each at
 * the time of use, so that a test can shorten one instead of waiting it out.
 */
export const gracePeriods = {
  /** For a body to stop after its timeout has aborted its signal. */
  afterTimeout: 500,
  /** For accepted work to finish, when `close` is given no grace. */
  beforeClose: 1000,
  /** For a body to stop after `close` has aborted its signal. */
  afterClose: 1000,
  /** For a retiring thread's event loop to turn. After that it is taken to be stuck in an abandoned body. */
  silence: 3000,
  /** For a thread with a module's old code to finish its work. */
  outdatedThread: 10_000,
  /** For the first sign of life from a `Worker` that has no thread id, and so may be a stub. */
  doubtfulStart: 5000,
  /** For the first sign of life from a `Worker` that has an id, and is probably just slow. */
  slowStart: 120_000,
  /** For stopped threads to exit. One that spins on Deno never does. */
  exit: 1000,
};
