/**
 * A job is a thread's work record: one slot of a node, and the batch of messages that it claimed to run in that slot.
 * Its thread runs them outside the lock, and so writes the fields marked below; the rest are under the lock.
 *
 * Before each message the thread counts `unstarted` down, atomically. Anyone may `cut` the job by swapping that to 0,
 * and then owns the messages that were left. That one word serves stealing, cancellation and recovery.
 */

import { POOL } from "../../memory/areas.ts";
import { append, Link, members, unlink } from "../../memory/chain.ts";
import { allocate, free } from "../../memory/heap.ts";
import { Queue, returnLast } from "../../memory/queue.ts";
import { type Address, struct } from "../../memory/struct.ts";
import { here, isMain, ownerSeat, Pool, Seat } from "../../scheduler/seat.ts";
import { nudge } from "../../scheduler/sleep.ts";
import { addActivity, touch } from "./activity.ts";
import { type JobProtocol, protocols } from "./protocol.ts";
import { Node } from "./records.ts";
import { evictClosedRunners } from "./runners.ts";

export const Job = struct({
  link: Link,
  /** The seat's chain that it is in. */
  chain: "int",
  /** 0 once a job that was written off has outlived its graph. */
  node: "int",
  kind: "int",
  messages: Queue,
  unstarted: "int",
  /** How many of its messages count in `Node.aside`: all but one. */
  aside: "int",
  /** An inline job stays on its thread. */
  inline: "int",
  /** The resource handles that it holds. */
  grant: "int",
  writtenOff: "int",
  /** Whether the watchdog should look at it, and when that first did, on the owner's clock. */
  watched: "int",
  seenAt: "float",

  /** From here on, written by the job's thread. */
  stage: "int",
  /** The message that holds what the body threw. */
  error: "int",
  /** The last message whose result was stored inside the library. */
  lastStored: "int",
  hasSpent: "int",
  /** The wait reservations that the running body has made. */
  reservations: "int",
  timeoutMs: "float",
  startedAt: "float",
  elapsedMs: "float",
});

/** What became of the last message that the job started. */
export const Stage = { finished: 0, threw: 1, awaiting: 2, loading: 3, cannotRun: 4 } as const;

export function openJob(node: Address): Address {
  evictClosedRunners();
  const job = allocate(Job.words);
  Job.node[job] = node;
  Job.kind[job] = Node.kind[node];
  append(Job.chain[job] = here + Seat.jobs, job);
  Seat.hasWorked[here] = 1;
  Node.running[node]++;
  addActivity(Node.graph[node], 1);
  return job;
}

export function closeJob(job: Address): void {
  const node = Job.node[job];
  addActivity(Node.graph[node], -1);
  releaseSlot(node);
  freeJob(job);
}

export function releaseSlot(node: Address): void {
  Node.running[node]--;
  touch(node);
}

export function freeJob(job: Address): void {
  unlink(Job.chain[job], job);
  free(job);
}

export function jobProtocolOf(job: Address): JobProtocol {
  return protocols[Job.kind[job]].jobs!;
}

/** Moves this thread's job out of the way of those who look for batches. */
export function markInFlight(job: Address): void {
  unlink(Job.chain[job], job);
  append(Job.chain[job] = here + Seat.flights, job);
}

/** Has the owner's watchdog look at a pool thread's job for as long as it runs. */
export function watch(job: Address): void {
  if (isMain) return;
  Job.watched[job] = 1;
  if (Pool.watched[POOL] === 1) return;
  Pool.watched[POOL] = 1;
  nudge(ownerSeat());
}

/** Returns the messages that the job has not started to the front of the inbox. False if there were none. */
export function cut(job: Address): boolean {
  if (Atomics.load(Job.unstarted, job) <= 0) return false;
  const count = Atomics.exchange(Job.unstarted, job, 0);
  if (count <= 0) return false;
  returnLast(job + Job.messages, count, Job.node[job] + Node.inbox);
  recount(job);
  touch(Job.node[job]);
  return true;
}

/** Brings `Node.aside` up to date with the job's messages. */
export function recount(job: Address): void {
  const aside = Math.max(0, Queue.size[job + Job.messages] - 1);
  Node.aside[Job.node[job]] += aside - Job.aside[job];
  Job.aside[job] = aside;
}

export function jobsOf(seat: Address): Address[] {
  return [...members(seat + Seat.jobs), ...members(seat + Seat.flights)];
}
