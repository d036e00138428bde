/** What the owner, and an idle pool thread, each do every few milliseconds while runs are open. */

import { Chain, members } from "../memory/chain.ts";
import type { Address } from "../memory/struct.ts";
import { hasOpenWork, thisWorker, Worker, workers } from "../scheduler/worker.ts";
import { StallCheck } from "../scheduler/sleep.ts";
import { GraphQueue } from "../scheduler/tasks.ts";
import { Pin, unpin } from "./body_node/pinning.ts";
import { Body } from "./body_node/record.ts";
import { Job, Progress } from "./jobs.ts";
import { preempt } from "./batches.ts";

/** Relieves the runs that `patrol` has seen before. Returns whether there is anything to come back for. */
export function preemptStalled(check: number): boolean {
  let found = false;
  for (const worker of workers()) {
    if (worker === thisWorker) continue;
    for (const job of members(worker + Worker.jobs)) {
      if ((Job.stallChecks[job] & check) === 0 || Job.isPreempted[job] === 1) continue;
      found = true;
      if ((Job.unseenBy[job] & check) === 0) preempt(job);
      Job.unseenBy[job] &= ~check;
    }
    if (check === StallCheck.monitor && withdrawOffers(worker)) found = true;
  }
  return found;
}

/** A node with `state` does not wait for a busy thread while another is idle. Returns whether any offer is open. */
function withdrawOffers(worker: Address): boolean {
  const offered = members(worker + Worker.pinned + GraphQueue.tasks).filter((node) => Body.pin[node] === Pin.offered);
  const job = Chain.head[worker + Worker.jobs];
  const isBusy = hasOpenWork(worker) && !(job !== 0 && Job.progress[job] === Progress.loading);
  if (isBusy) { for (const node of offered) unpin(node, Pin.withdrawn); }
  return offered.length > 0;
}
