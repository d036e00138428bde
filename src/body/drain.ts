/** The work loop of every thread: commit the last job and claim the next in one section, then run it unlocked. */

import { takeReadied } from "../engine/activity.ts";
import { chooseNode, claimNode, shouldHandOffAsync } from "../engine/choosing.ts";
import { jobProtocolOf } from "../engine/jobs.ts";
import { hasInline, settle } from "../engine/settling.ts";
import { flushCache } from "../memory/cache.ts";
import type { Pause } from "../scheduler/work.ts";
import { preferredNode } from "./affinity.ts";
import { lastTick, tick } from "./clock.ts";
import { enterBetweenJobs, executeJob, leave } from "./section.ts";

/** Runs jobs until none is ready, `deadline` has passed, or a job must be awaited. Returns which of those it was. */
export function drain(deadline: number): Pause {
  tick();
  for (let job = 0;;) {
    enterBetweenJobs();
    // Forget what earlier sections made ready, so that `chooseNode` prefers only a node that this commit feeds.
    takeReadied();
    if (job !== 0) jobProtocolOf(job).commit(job);
    settle();
    const isLate = lastTick > deadline;
    const inlines = hasInline();
    const node = isLate || inlines ? 0 : preferredNode(lastTick) || chooseNode();
    const defers = node !== 0 && shouldHandOffAsync(node, lastTick);
    job = node === 0 || defers ? 0 : claimNode(node);
    const isEmpty = node === 0 && !isLate && !inlines;
    // An idle thread's cached blocks would pin pages that a large message needs.
    if (isEmpty) flushCache();
    leave(deadline);

    if (isLate || defers) return "yield";
    if (isEmpty) return "empty";
    const pending = job === 0 ? void tick() : executeJob(job, deadline);
    if (pending) return pending;
  }
}
