/**
 * Decides how many messages a batch has. Nothing else does.
 *
 * A batch is sized by time, from what the node's last one took, so that scheduling stays cheap, as with DuckDB's
 * morsels. It also leaves a share for each other thread, as rayon's splitter does.
 */

import { POOL } from "../memory/areas.ts";
import { heapBytes } from "../memory/heap.ts";
import { Queue } from "../memory/queue.ts";
import { type Address, wide } from "../memory/struct.ts";
import { runsOnOwner, threadsFor } from "../scheduler/ready_queues.ts";
import { threadsAtWork } from "../scheduler/sleep.ts";
import { Pool } from "../scheduler/worker.ts";
import { protocolOf } from "./protocol.ts";
import { Reach, reaches } from "./reach.ts";
import { GraphRecord, Node } from "./records.ts";
import { roomAfter } from "./room.ts";

/** A batch should take about this long: far more than its section, and far less than anyone notices. */
const BATCH_MS = 1;
/** About what it costs, in all, to wake a thread that has no core to itself. */
export const WAKE_MS = 0.1;
/** About how long a sleeping owner needs to bring the pool more work. */
export const LEAD_MS = 0.15;
/**
 * The pool is starving with less work than this for each thread. With more, an owner that stayed awake for the results
 * would only take a core from a pool thread.
 */
export const STARVING_MS = 0.075;
/** A batch ends once it has allocated this much, as its successors cannot start to free that memory before it ends. */
export const BATCH_BYTES: number = 16 * 1024;
/** The most messages in a batch. It is limited because claiming a batch walks its messages under the lock. */
export const MAX_BATCH = 1024;

/** The most that should wait ahead of a consumer: in a flow's read-ahead, or an ordered node's window. */
export function aheadBytes(): number {
  return Math.min(32 * 2 ** 20, heapBytes() / 8);
}

/** How many messages of `eachBytes` keep the pool busy: as many as fit in `bytes`, but at least one for each thread. */
export function enoughForPool(eachBytes: number, bytes: number): number {
  return Math.max(1, Pool.size[POOL], Math.min(MAX_BATCH, bytes / eachBytes));
}

/** Fixes the batch size for the whole pool, or with 0 unfixes it. For testing that no outcome depends on the size. */
export function forceBatchSize(size: number): void {
  Pool.forcedBatchSize[POOL] = size;
}

/**
 * How many of the `waiting` messages the node's next batch may have. `window` is the most that can be under way at
 * once, given the node's capacity, its reorder buffer and the room after it.
 */
export function batchSize(node: Address, waiting: number, window: number): number {
  if (waiting === 1 || forbidsBatches(node)) return 1;
  if (Pool.forcedBatchSize[POOL] !== 0) return Math.min(waiting, Pool.forcedBatchSize[POOL]);
  const most = Math.min(waiting, Node.batchLimit[node]);
  if (runsOnOwner(node)) return most;
  const sharers = Math.min(threadsFor(node), Node.concurrency[node]);
  const share = Math.max(waiting / sharers, WAKE_MS / 2 / Node.eachMs[wide(node)]);
  // Leave two batches for each thread: one to run while the other is delivered and replaced.
  return Math.ceil(Math.min(most, share, window / 2 / Math.min(sharers, threadsAtWork())));
}

/** `batchSize` for an inline job of a lightweight node, which leaves no share for other threads. */
export function inlineBatchSize(node: Address, waiting: number): number {
  return waiting === 1 || forbidsBatches(node) ? 1 : Math.min(waiting, Pool.forcedBatchSize[POOL] || MAX_BATCH);
}

/** Sizes the next batch from one in which `count` bodies took `ms`. The limit at most doubles, but shrinks at once. */
export function learnFromBatch(node: Address, count: number, ms: number, most: number = MAX_BATCH): void {
  Node.eachMs[wide(node)] = ms / count;
  Node.batchLimit[node] = nextLimit(Node.batchLimit[node], count, ms, most);
}

export function nextLimit(limit: number, count: number, ms: number, most: number = MAX_BATCH): number {
  return Math.floor(Math.max(1, Math.min(count * BATCH_MS / ms, 2 * limit, most)));
}

/** A batch ends at a body that has to wait, so limits the next batch to the `count` messages that this one reached. */
export function learnFromWait(node: Address, count: number): void {
  Node.batchLimit[node] = Math.max(1, Math.min(count, Node.batchLimit[node]));
}

/** Whether a batch may defer its bodies' puts. They must be sure to be accepted, and to run no body inline. */
export function mayDeferPuts(node: Address): boolean {
  return !reaches(node, Reach.refuser | Reach.lightweight);
}

/** Whether a successor, or a trace, could tell a batch from the same messages run one at a time. */
function forbidsBatches(node: Address): boolean {
  return reaches(node, Reach.refuser | Reach.urgent) || GraphRecord.trace[Node.graph[node]] !== 0 ||
    (reaches(node, Reach.twice) && reaches(node, Reach.bounded)) ||
    (reaches(node, Reach.lightweight) && threadsFor(node) === 1);
}

/** About how long the node can keep its threads busy without the owner. */
export function backlogMs(node: Address): number {
  if (node === 0 || Node.concurrency[node] === 0 || runsOnOwner(node)) return 0;
  const sharers = Math.min(threadsFor(node), Node.concurrency[node]);
  return Math.min(bodiesWaiting(node), roomAfter(node)) * Node.eachMs[wide(node)] / sharers;
}

export function bodiesWaiting(node: Address): number {
  return protocolOf(node).unitsWaiting?.(node) ?? Queue.size[node + Node.inbox];
}
