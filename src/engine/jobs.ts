/**
 * A job is one of a node's concurrency slots, held by one thread, and the batch of messages claimed for that slot. The
 * job's thread runs the bodies outside the lock. So its record has three groups of fields: those that any thread may
 * touch under the lock, those that are atomic, and those that the job's thread writes without the lock.
 *
 * A task group's work is numbered *units* (indices, items or bytes), and each of its jobs runs a *piece*, which is a
 * range of them: see `tasks/kernel.ts`.
 */

import { POOL } from "../memory/areas.ts";
import { append, Chain, Link, members, unlink } from "../memory/chain.ts";
import { allocate, free, isOverfull } from "../memory/heap.ts";
import { freeMessage } from "../memory/message.ts";
import { Queue } from "../memory/queue.ts";
import { type Address, struct, Word } from "../memory/struct.ts";
import { setMonitor } from "../scheduler/sleep.ts";
import { Pool, thisWorker, Worker } from "../scheduler/worker.ts";
import { addActivity, markDirty } from "./activity.ts";
import { type JobProtocol, protocols } from "./protocol.ts";
import { Node } from "./records.ts";

export const Job = struct({
  link: Link,
  /** The list that the job is in: a worker's `jobs`, `asyncJobs` or `abandonedJobs`. */
  chain: "int",
  /** 0 once an abandoned job has outlived its graph. */
  node: "int",
  /** A copy of `Node.kind`, as the job can outlive its node. */
  kind: "int",
  messages: Queue,
  /** The job's share of its node's `Node.claimed`. */
  claimed: "int",
  /** The room that it has booked for its results in each bounded node that they reach: its share of `Node.booked`. */
  booked: "int",
  /** How many of its messages were finished and sent on early, before the job was committed. */
  collected: "int",
  /** How many of its last messages were borrowed from the buffer `lender`, rather than taken from the inbox. */
  borrowed: "int",
  lender: "int",
  /** The sequence number after that of its last message: see `body_node/turns.ts`. */
  endTurn: "int",
  /** Whether any of its messages carries a sequence number, from being handed back by an earlier job. */
  isNumbered: "int",
  /** Set on a job that runs straight after the section that opened it. Idle threads do not steal from it. */
  inline: "int",
  /** Whether the heap had space when the job was opened. If so, its results may overflow the heap: see `Share`. */
  hadRoom: "int",
  /** The resource handles that it holds. */
  grant: "int",
  /** For a piece of a task group: a message with its input. */
  input: "int",
  /** 0 unless the job was abandoned: see `Abandoned` in `body_node/finishing.ts`. */
  abandoned: "int",
  /** The `StallCheck`s that watch the job, as a bit set. */
  stallChecks: "int",
  /** Those of `stallChecks` that have not seen the job yet. A check preempts a job that it has seen before. */
  unseenBy: "int",
  /** How many more checks a job that is meant to be long may outlast, while no other work waits for its thread. */
  spareChecks: "int",
  /** For an async job with a timeout: its link in `Body.clocked`. */
  clocked: Link,
  isClocked: "int",
  /** When the owner first saw the job's last body running, on the owner's clock. A timeout counts from then. */
  seenAt: "float",
  /** When the owner first saw it `loading`. */
  loadingSince: "float",
  /** Set when the job must end as soon as it can. Its thread reads this without the lock. */
  isPreempted: "int",

  /**
   * Atomic. How many more messages the job may start. Its thread decrements this before each, and races with any lock
   * holder that takes the rest back: see `batches.ts`.
   */
  unstarted: "int",
  /** Atomic. Like `unstarted`, for the units of a piece, which its thread claims a few at a time. */
  unclaimed: "int",
  /** Atomic. Whether the job's thread or the watchdog settles this async job: a `Settler`. */
  settler: "int",
  /** Atomic. The put stack for what the job's bodies emit: see `put_stack.ts`. */
  deferredPuts: Word,

  /** A `Progress`. This field and all that follow are written by the job's thread, without the lock. */
  progress: "int",
  /** How many more messages the batch may emit. It starts no further body at 0. */
  allowance: "int",
  /** How many bytes the batch has allocated. */
  bytes: "int",
  /** For a source, the items that it has read. For a piece, its units, less any that were left undone. */
  units: "int",
  /** For a piece: whether no later unit should be started. */
  isLast: "int",
  /** For a piece: the fewest units that later pieces should have. */
  leastUnits: "int",
  /** Counts the promises that a piece has awaited, so that `awaitBriefly` can see it progress. It may overflow. */
  resumptions: "int",
  /** The message that holds what the body threw. */
  error: "int",
  /** The last message whose result `storeGuarded` stored. If it ends the batch, every body has returned. */
  lastStored: "int",
  /** Set once any of its messages has a `Message.spent` block to release. */
  hasSpent: "int",
  /** How many `reserveWait` calls the running body has made and not released. Each keeps the graph from being idle. */
  reservations: "int",
  startedAt: "float",
  /** From a piece's `PieceEnd`. */
  bodyMs: "float",
  elapsedMs: "float",
});

/**
 * The state of the last message that the job started.
 *
 * - `awaiting`: its body's promise is pending. Committing the job then makes it an async job.
 * - `awaitingBriefly`: the thread waits a few microtasks for that promise, to continue the batch if it settles.
 * - `loading`: the thread is importing a module that the body needs.
 * - `cannotRun`: the body or its `state` could not be loaded, which fails the graph.
 */
export const Progress = { finished: 0, threw: 1, awaiting: 2, awaitingBriefly: 3, loading: 4, cannotRun: 5 } as const;

/**
 * An async job's promise can settle just as the owner's watchdog abandons the job. Each side tries a compare-and-swap
 * from `undecided`, so the message gets exactly one outcome.
 *
 * If the `worker` wins, it records the outcome and commits, and the watchdog times that like any running job. If the
 * `watchdog` wins, it fails the message, and the job's thread discards the outcome. A pool thread then stores
 * `watchdogAndEnded`, which tells the owner that the record can be freed.
 */
export const Settler = { undecided: 0, worker: 1, watchdog: 2, watchdogAndEnded: 3 } as const;

/** Takes one of the node's slots for this thread, and returns a job with no messages yet. */
export function openJob(node: Address): Address {
  const job = allocate(Job.words);
  Job.node[job] = node;
  Job.kind[job] = Node.kind[node];
  append(Job.chain[job] = thisWorker + Worker.jobs, job);
  Worker.hasWorked[thisWorker] = 1;
  Worker.missedHandoff[thisWorker] = 0;
  // The monitor must be an idle thread.
  if (Pool.monitor[POOL] === thisWorker) setMonitor(0);
  Job.hadRoom[job] = +!isOverfull();
  // This uses up any permission to start one job while throttled: see `pressure.ts`.
  Node.hasPass[node] = 0;
  Node.running[node]++;
  addActivity(Node.graph[node], 1);
  return job;
}

/** Gives the job's slot back to its node, and frees the job. */
export function closeJob(job: Address): void {
  const node = Job.node[job];
  // A decaying maximum: the estimate rises at once, and falls by at most an eighth with each job.
  Node.eachBytes[node] = Math.max(Job.bytes[job], Node.eachBytes[node] * 7 / 8);
  addActivity(Node.graph[node], -1);
  releaseSlot(node);
  freeJob(job);
}

export function releaseSlot(node: Address): void {
  Node.running[node]--;
  markDirty(node);
}

export function freeJob(job: Address): void {
  if (Job.input[job] !== 0) freeMessage(Job.input[job]);
  unlink(Job.chain[job], job);
  free(job);
}

export function jobProtocolOf(job: Address): JobProtocol {
  return protocols[Job.kind[job]].jobs!;
}

/** Moves the job to `chain`, which is a worker's `jobs`, `asyncJobs` or `abandonedJobs`. */
export function moveJob(job: Address, chain: Address): void {
  unlink(Job.chain[job], job);
  append(Job.chain[job] = chain, job);
}

export function isAsyncJob(job: Address, worker: Address): boolean {
  return Job.chain[job] === worker + Worker.asyncJobs;
}

export function jobsOf(worker: Address): Address[] {
  return [Worker.jobs, Worker.asyncJobs, Worker.abandonedJobs].flatMap((chain) => members(worker + chain));
}

/** The graph's jobs that occupy a thread, so not its async or abandoned jobs. Each thread has a few at most. */
export function jobsAtWork(graph: Address): Address[] {
  const found: Address[] = [];
  for (let link = Chain.head[POOL + Pool.members]; link !== 0; link = Link.next[link]) {
    for (let job = Chain.head[link - Worker.member + Worker.jobs]; job !== 0; job = Link.next[job]) {
      if (Job.abandoned[job] === 0 && Node.graph[Job.node[job]] === graph) found.push(job);
    }
  }
  return found;
}
