/** The stall check, which the owner and the monitor each make every few milliseconds while batches are open. */

import { Chain, members } from "../memory/chain.ts";
import type { Address } from "../memory/struct.ts";
import { othersWaitingFor } from "../scheduler/ready_queues.ts";
import { StallCheck } from "../scheduler/sleep.ts";
import { GraphQueue } from "../scheduler/tasks.ts";
import { asyncWorkOf, hasOpenWork, thisWorker, Worker, workers } from "../scheduler/worker.ts";
import { preempt } from "./batches.ts";
import { Pin, unpin } from "./body_node/pinning.ts";
import { Body } from "./body_node/record.ts";
import { Job, Progress } from "./jobs.ts";

/** Preempts other threads' batches that this `StallCheck` has seen before. Returns whether another check is needed. */
export function preemptStalled(check: number): boolean {
  let found = false;
  for (const worker of workers()) {
    if (worker === thisWorker) continue;
    for (const job of members(worker + Worker.jobs)) {
      if ((Job.stallChecks[job] & check) === 0 || Job.isPreempted[job] === 1) continue;
      found = true;
      if ((Job.unseenBy[job] & check) === 0 && !mayRunOn(job, worker)) preempt(job);
      Job.unseenBy[job] &= ~check;
    }
    if (check === StallCheck.monitor && withdrawOffers(worker)) found = true;
  }
  return found;
}

/** Uses up one of the job's spare checks, and returns whether that saves it from preemption. */
function mayRunOn(job: Address, worker: Address): boolean {
  return Job.spareChecks[job]-- > 0 && othersWaitingFor(worker, Job.node[job]) === 0 &&
    asyncWorkOf(worker) + Worker.needsMaintenance[worker] === 0;
}

/**
 * Withdraws the nodes with `state` that were offered to the worker if it is busy, so that an idle thread can take them.
 * Returns whether it had any offers.
 */
function withdrawOffers(worker: Address): boolean {
  const offered = members(worker + Worker.pinned + GraphQueue.tasks).filter((node) => Body.pin[node] === Pin.offered);
  const job = Chain.head[worker + Worker.jobs];
  const isBusy = hasOpenWork(worker) && !(job !== 0 && Job.progress[job] === Progress.loading);
  if (isBusy) { for (const node of offered) unpin(node, Pin.withdrawn); }
  return offered.length > 0;
}
