/** The input node: when its source is read, and how the items are sent on. */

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

/** `demanded` is set by a get that found nothing. */
export const Input = struct({ node: Node, active: "int", demanded: "int" });

/** Whether to read the source. The node reads only for a successor or a get, and only while it holds no item. */
function wantsItem(node: Address): boolean {
  return Input.active[node] === 1 && queued(node) === 0 && !isCancelled(node) &&
    (hasEdges(outletAt(node, 0)) || Input.demanded[node] === 1);
}

/** Keeps an item that could not go on the batch's put stack. */
export function holdItem(node: Address, message: Address): void {
  Node.received[wide(node)]++;
  Input.demanded[node] = 0;
  hold(node, message);
}

function claim(node: Address): Address {
  if (Node.running[node] > 0 || !wantsItem(node) || roomAfter(node) <= 0) return 0;
  const most = hasEdges(outletAt(node, 0)) ? roomAfter(node) : 1;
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
