/** Waiting for what announces itself with no event. */

import { assert } from "@std/assert";
import { nextTurn } from "../../src/runtime/host.ts";

/** Resolves once `holds` does, looking after each turn of the event loop. The test's timeout bounds it. */
export async function eventually(holds: () => boolean): Promise<void> {
  while (!holds()) await nextTurn();
}

/** Whether `promise` outlasts the few turns of the event loop in which the owner would settle it. */
export async function isPending(promise: Promise<unknown>): Promise<boolean> {
  let pending = true;
  const settled = (): void => void (pending = false);
  promise.then(settled, settled);
  for (let turn = 0; turn < 10; turn++) await nextTurn();
  return pending;
}

/** Keeps this thread from its event loop until `holds` does. No timer can fire meanwhile, so it has its own limit. */
export function spinUntil(holds: () => boolean): void {
  const deadline = performance.now() + 30_000;
  while (!holds()) assert(performance.now() < deadline, "The pool made no progress while the owner was busy");
}
