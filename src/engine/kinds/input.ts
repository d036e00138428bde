/** When an input node wants its source read, and how it sends on what was. */

import { type Address, struct, wide } from "../../memory/struct.ts";
import { thisWorker, Worker } from "../../scheduler/worker.ts";
import { markDirty } from "../activity.ts";
import { closeJob, Job, moveJob, openJob, Progress } from "../jobs.ts";
import { isThrottled } from "../pressure.ts";
import type { Protocol } from "../protocol.ts";
import { hasEdges, isCancelled, Node, outletAt, queued, Status, UNBOUNDED } from "../records.ts";
import { roomAfter } from "../room.ts";
import { emitDeferred, endBatch, openBatch } from "../batches.ts";
import { batchSize, learnFromBatch, learnFromWait } from "../sizing.ts";
import { forward, hold, peekHeld, takeHeld } from "./holder.ts";

/** `demanded` is set by a get that found nothing. It reads no more once it has received its `quota`. */
export const Input = struct({ node: Node, active: "int", demanded: "int", quota: "float" });

/** It reads only what has somewhere to go, and at most one item ahead. */
function wantsItem(node: Address): boolean {
  return Input.active[node] === 1 && queued(node) === 0 && !isCancelled(node) && quotaLeft(node) > 0 &&
    (hasEdges(outletAt(node, 0)) || Input.demanded[node] === 1);
}

function quotaLeft(node: Address): number {
  return Input.quota[wide(node)] - Node.received[wide(node)];
}

/** Takes an item that its run could not stage. */
export function holdItem(node: Address, message: Address): void {
  Node.received[wide(node)]++;
  Input.demanded[node] = 0;
  hold(node, message);
}

function claim(node: Address): Address {
  if (Node.running[node] > 0 || !wantsItem(node) || roomAfter(node) <= 0) return 0;
  const most = hasEdges(outletAt(node, 0)) ? Math.min(roomAfter(node), quotaLeft(node)) : 1;
  const job = openJob(node);
  openBatch(job, batchSize(node, most, UNBOUNDED));
  return job;
}

function commit(job: Address): void {
  const node = Job.node[job];
  endBatch(job);
  if (Job.progress[job] === Progress.awaiting) {
    learnFromWait(node, Job.units[job] + 1);
    return moveJob(job, thisWorker + Worker.asyncJobs);
  }
  Node.busyMs[wide(node)] += Job.elapsedMs[wide(job)];
  if (Job.units[job] > 0) learnFromBatch(node, Job.units[job], Job.elapsedMs[wide(job)]);
  closeJob(job);
}

export const inputProtocol: Protocol = {
  kind: "input",
  relays: true,
  accept: () => false,
  update(node) {
    const status = forward(node);
    if (status !== Status.idle || Node.running[node] > 0 || !wantsItem(node)) return status;
    return roomAfter(node) > 0 && !isThrottled(node) ? Status.ready : Status.stalled;
  },
  countDeferred(node, count) {
    Node.received[wide(node)] += count;
    Node.completed[wide(node)] += count;
  },
  peek: peekHeld,
  take(node) {
    Input.demanded[node] = +(Input.active[node] === 1 && queued(node) === 0);
    markDirty(node);
    return takeHeld(node);
  },
  jobs: { claim, commit, collect: emitDeferred },
  clear(node) {
    Input.active[node] = Input.demanded[node] = 0;
  },
};
