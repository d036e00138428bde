/**
 * A flow that has had the pool to itself for a while gets longer parts, which the owner leaves alone, so that it seldom
 * has to wake. That lasts until other work is ready or a thread has none, and the long jobs are then cut at once.
 */

import { POOL } from "../memory/areas.ts";
import { Chain, members } from "../memory/chain.ts";
import { type Address, wide } from "../memory/struct.ts";
import { nextTask, runsOnOwner } from "../scheduler/ready_queues.ts";
import { asyncWorkOf, ownerWorker, Pool, thisWorker, Worker, workers } from "../scheduler/worker.ts";
import { flushOwnerWake, requestMaintenance, StallCheck, threadsAtWork } from "../scheduler/sleep.ts";
import { markDirty, setStatus } from "./activity.ts";
import { Job } from "./jobs.ts";
import { Status } from "./records.ts";
import { preempt } from "./batches.ts";
import { PART_MS, partMsAfter } from "./sizing.ts";

/** Counts a job of a node whose bodies heed cuts. */
export function extendTenure(node: Address, ms: number): void {
  if (node !== Pool.tenant[POOL]) endTenure();
  if (Chain.size[POOL + Pool.idle] > 0) return;
  Pool.tenant[POOL] = node;
  Pool.tenureMs[wide(POOL)] += ms / threadsAtWork();
}

/** For a node that has become ready. */
export function contestTenure(node: Address): void {
  if (Pool.tenant[POOL] !== 0 && node !== Pool.tenant[POOL] && !runsOnOwner(node)) endTenure();
}

export function endTenure(): void {
  Pool.tenant[POOL] = Pool.tenureMs[wide(POOL)] = 0;
  if ((Pool.stallChecks[POOL] & StallCheck.slow) === 0) return;
  Pool.stallChecks[POOL] &= ~StallCheck.slow;
  for (const worker of workers()) {
    for (const job of members(worker + Worker.jobs)) if (Job.stallChecks[job] & StallCheck.slow) cutShort(job);
  }
  // Its doze may rest on the slow patrol's timer.
  requestMaintenance(ownerWorker());
  flushOwnerWake();
}

/** The node's waiting parts are long too, so its next step puts it at the back of the lane. */
function cutShort(job: Address): void {
  if (Job.isPreempted[job] === 1) return;
  preempt(job);
  setStatus(Job.node[job], Status.idle);
  markDirty(Job.node[job]);
}

/** How long the node's parts may take. The owner also asks without the lock, as a hint. */
export function partMsOf(node: Address): number {
  return partMsAfter(node === Pool.tenant[POOL] ? Pool.tenureMs[wide(POOL)] : 0);
}

/** Whether the job that this thread has just claimed keeps nothing waiting, however long it runs. */
export function mayRunLong(node: Address): boolean {
  return partMsOf(node) > PART_MS && asyncWorkOf(thisWorker) === 0 && nextTask() === 0;
}
