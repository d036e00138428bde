/**
 * A job is a thread's work record: one slot of a node, and the batch of messages that it claimed to run in that slot.
 * Its thread runs them outside the lock, and so writes the fields marked below; the rest are under the lock.
 *
 * Before each message the thread counts `unstarted` down, atomically. Anyone may `cut` the job by swapping that to 0,
 * and then owns the messages that were left. That one word serves stealing, cancellation and recovery.
 */

import { POOL } from "../memory/areas.ts";
import { append, Link, members, unlink } from "../memory/chain.ts";
import { allocate, free } from "../memory/heap.ts";
import { isAlone } from "../memory/lock.ts";
import { moveFirst, Queue, returnLast } from "../memory/queue.ts";
import { type Address, struct, wide } from "../memory/struct.ts";
import { here, isMain, ownerSeat, Pool, Seat, seats } from "../scheduler/seat.ts";
import { nudge } from "../scheduler/sleep.ts";
import { addActivity, touch } from "./activity.ts";
import { type JobProtocol, protocols } from "./protocol.ts";
import { Node } from "./records.ts";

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
  /** How many of its last messages it has from the buffer `lender` rather than from the inbox. */
  borrowed: "int",
  lender: "int",
  /** An inline job stays on its thread. */
  inline: "int",
  /** The resource handles that it holds. */
  grant: "int",
  writtenOff: "int",
  /** Whether the watchdog should look at it, and when that first did, on the owner's clock. */
  watched: "int",
  seenAt: "float",

  /** From here on, written by the job's thread. */
  progress: "int",
  /** The message that holds what the body threw. */
  error: "int",
  /** The last message whose result was stored inside the library. */
  lastStored: "int",
  /** Set once a message has a `spent` block. `spentBytes` weighs those whose results took new memory. */
  hasSpent: "int",
  spentBytes: "int",
  /** The wait reservations that the running body has made. */
  reservations: "int",
  timeoutMs: "float",
  startedAt: "float",
  elapsedMs: "float",
});

/** What became of the last message that the job started. */
export const Progress = { finished: 0, threw: 1, awaiting: 2, loading: 3, cannotRun: 4 } as const;

export function openJob(node: Address): Address {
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

/** Whether the job's thread may start one more message. Not under the lock. */
export function startNext(job: Address): boolean {
  return (isAlone ? Job.unstarted[job]-- : Atomics.sub(Job.unstarted, job, 1)) > 0;
}

/** Returns the messages that the job has not started to where they came from. False if there were none. */
export function cut(job: Address): boolean {
  return returnUnstarted(job, Atomics.exchange(Job.unstarted, job, 0));
}

/** `cut`, for a job that is to go on: it keeps its first message, for which it holds a slot. */
export function trim(job: Address): boolean {
  for (;;) {
    const unstarted = Atomics.load(Job.unstarted, job);
    const kept = unstarted === Queue.size[job + Job.messages] ? 1 : 0;
    if (unstarted <= kept) return returnUnstarted(job, 0);
    if (Atomics.compareExchange(Job.unstarted, job, unstarted, kept) === unstarted) {
      return returnUnstarted(job, unstarted - kept);
    }
  }
}

/** Adds messages from a buffer's outbox to the end of a job. Until they start, they count as the buffer's. */
export function borrow(job: Address, lender: Address, count: number): void {
  moveFirst(lender + Node.outbox, count, job + Job.messages);
  Job.lender[job] = lender;
  Job.borrowed[job] = count;
  Job.unstarted[job] += count;
  Node.aside[lender] += count;
  touch(lender);
}

/** Brings home what a buffer has lent, before anyone else looks into it or its edges change. */
export function recallLoans(lender: Address): void {
  if (Node.aside[lender] === 0) return;
  for (const seat of seats()) for (const job of members(seat + Seat.jobs)) if (Job.lender[job] === lender) trim(job);
}

/** Brings `Node.aside` up to date with the job's messages. */
export function recount(job: Address): void {
  const aside = Math.max(0, Queue.size[job + Job.messages] - Job.borrowed[job] - 1);
  Node.aside[Job.node[job]] += aside - Job.aside[job];
  Job.aside[job] = aside;
}

function returnUnstarted(job: Address, count: number): boolean {
  if (count <= 0 && Job.borrowed[job] === 0) return false;
  const node = Job.node[job];
  const own = Job.borrowed[job] === 0 ? count : count - endLoan(job, Math.max(0, count));
  if (own > 0) returnLast(job + Job.messages, own, node + Node.inbox);
  recount(job);
  touch(node);
  return count > 0;
}

/** Returns how many went back. The rest have started, and so have now left the buffer. */
function endLoan(job: Address, unstarted: number): number {
  const lender = Job.lender[job];
  const returned = Math.min(unstarted, Job.borrowed[job]);
  if (returned > 0) returnLast(job + Job.messages, returned, lender + Node.outbox);
  Node.aside[lender] -= Job.borrowed[job];
  Node.completed[wide(lender)] += Job.borrowed[job] - returned;
  Node.received[wide(Job.node[job])] += Job.borrowed[job] - returned;
  Job.lender[job] = Job.borrowed[job] = 0;
  touch(lender);
  return returned;
}

export function jobsOf(seat: Address): Address[] {
  return [...members(seat + Seat.jobs), ...members(seat + Seat.flights)];
}
