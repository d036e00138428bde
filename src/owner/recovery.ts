/**
 * Recovery from the loss of a pool thread. Owner only.
 *
 * It has two phases, as a thread that is being stopped may run on for a while. `recover` runs once the thread is
 * fenced, and so cannot enter the library again. `freeWorker` runs once it has exited.
 */

import { timeoutError } from "../body/errors.ts";
import { section } from "../body/section.ts";
import { isOverdue } from "../engine/body_node/clocks.ts";
import { loseState } from "../engine/body_node/pinning.ts";
import { Body } from "../engine/body_node/record.ts";
import { Hold, holdsOf, releaseHold } from "../engine/holds.ts";
import { Job, jobProtocolOf, jobsOf } from "../engine/jobs.ts";
import { failCallWith, failMessage, newNotice, NoticeKind } from "../engine/notices.ts";
import { runningCall } from "../engine/batches.ts";
import { dismissPeer } from "../memory/attachments.ts";
import { flushCache } from "../memory/cache.ts";
import { free } from "../memory/heap.ts";
import { type Address, wide } from "../memory/struct.ts";
import { storeReference } from "../memory/values.ts";
import { now, warn } from "../runtime/host.ts";
import { Worker } from "../scheduler/worker.ts";
import { removeWorker } from "../scheduler/sleep.ts";
import { Task } from "../scheduler/tasks.ts";
import { type GraphCore, openGraphs } from "./core.ts";

/**
 * Takes a fenced thread out of the pool: releases its wait reservations, marks its nodes' `state` as lost, and abandons
 * its jobs with `cause` or a timeout error. Records that the thread might still touch stay allocated.
 */
export function recover(worker: Address, cause: Error): void {
  const wasBusy = section(() => {
    removeWorker(worker);
    dismissPeer(worker + Worker.peer);
    flushCache(worker + Worker.cache);
    const jobs = jobsOf(worker);
    let holds = 0;
    for (const graph of openGraphs.values()) {
      holds += recoverHolds(graph, worker, jobs, cause);
      for (const { address: node, hooks } of graph.vertices) {
        if (Task.home[node] === worker) loseState(node);
        hooks.recover?.(worker, cause);
      }
    }
    const time = now();
    for (const job of jobs) {
      if (Job.abandoned[job] !== 0) continue;
      jobProtocolOf(job).abandon!(
        job,
        isOverdue(job, time) ? timeoutError(Body.timeoutMs[wide(Job.node[job])]) : cause,
      );
    }
    return jobs.length + holds > 0;
  });
  // An idle thread has no message to fail, so only a warning can report its death.
  if (!wasBusy && Worker.hasWorked[worker] === 1 && Worker.isStale[worker] === 0) warn(cause.message);
}

/**
 * Releases the worker's wait reservations in `graph`, and returns how many `Hold` records it had. Each reservation
 * stood for work that is now lost, so each reports a failure. Those made by a body that was still running do not, as
 * abandoning its job deals with that.
 */
function recoverHolds(graph: GraphCore, worker: Address, jobs: Address[], cause: Error): number {
  const holds = holdsOf(graph.address).filter((hold) => Hold.worker[hold] === worker);
  for (const hold of holds) {
    const [node, call] = [Hold.node[hold], Hold.call[hold]];
    const lost = jobs
      .filter((job) => Job.abandoned[job] === 0 && Job.node[job] === node && runningCall(job) === call)
      .reduce((count, job) => count - Job.reservations[job], Hold.count[hold]);
    for (let count = 0; count < lost; count++) {
      if (call === 0) failMessage(node, 0, storeReference(cause));
      else failCallWith(call, newNotice(NoticeKind.threw, node, 0, storeReference(cause)));
    }
    releaseHold(graph.address, hold, Hold.count[hold]);
  }
  return holds.length;
}

/** Frees the worker record and its abandoned jobs, once the thread has exited and cannot touch them. */
export function freeWorker(worker: Address): void {
  section(() => {
    for (const job of jobsOf(worker)) jobProtocolOf(job).freeAbandoned!(job);
    free(worker);
  });
}
