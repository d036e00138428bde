/** Running a group to its end, for an algorithm that has all its input at the start. */

import { isThenable } from "../body/context.ts";
import { END, PENDING } from "../sources/cursor.ts";
import { type Taken, TaskGroup } from "./group.ts";
import type { GroupPlan } from "./plan.ts";

/**
 * Runs the units that `fill` adds, and gives `use` each result. It rejects with the first failure or the signal's
 * reason, once the bodies that are running have ended.
 */
export async function complete(
  plan: GroupPlan,
  fill: (group: TaskGroup) => void,
  use?: (result: Taken) => unknown,
): Promise<void> {
  plan.signal?.throwIfAborted();
  const group = new TaskGroup(plan);
  try {
    fill(group);
    group.end();
    for (let result = group.take(); result !== END; result = group.take()) {
      const pending = result === PENDING ? new Promise<void>((resolve) => group.onReady = resolve) : use!(result);
      if (isThenable(pending)) await pending;
    }
  } finally {
    const closing = group.close();
    if (closing !== undefined) await closing;
  }
  plan.signal?.throwIfAborted();
}

/** The same for the units from 0 up to `count`, which need no input. */
export function completeRange(plan: GroupPlan, count: number, use?: (result: Taken) => unknown): Promise<void> {
  return count === 0
    ? Promise.resolve(plan.signal?.throwIfAborted())
    : complete(plan, (group) => group.add(undefined, count), use);
}
