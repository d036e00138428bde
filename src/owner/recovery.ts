/** What the owner does about a thread that has died, or been fenced off. */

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
import { vacate } from "../scheduler/sleep.ts";
import { Task } from "../scheduler/tasks.ts";
import { type GraphCore, openGraphs } from "./core.ts";

/** Takes back all that a fenced thread had, but for what it might still touch. */
export function recover(worker: Address, cause: Error): void {
  const wasBusy = section(() => {
    vacate(worker);
    dismissPeer(worker + Worker.peer);
    flushCache(worker + Worker.cache);
    const jobs = jobsOf(worker);
    let holds = 0;
    for (const graph of openGraphs.values()) {
      holds += recoverHolds(graph, worker, jobs, cause);
      for (const { address: node } of graph.vertices) if (Task.home[node] === worker) loseState(node);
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
  // With no message to carry the error, it would go unseen.
  if (!wasBusy && Worker.hasWorked[worker] === 1 && Worker.isStale[worker] === 0) warn(cause.message);
}

/** A reservation stood for work that is now lost, unless the body that made it was still running, and fails anyway. */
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

/** Frees the rest, once the thread has exited. */
export function freeWorker(worker: Address): void {
  section(() => {
    for (const job of jobsOf(worker)) jobProtocolOf(job).freeAbandoned!(job);
    free(worker);
  });
}
