/**
 * A job is one slot of a node, held by one thread, and the run of messages that it claimed for that slot. Its thread runs
 * them outside the lock, and so writes the fields marked below; the rest are under the lock.
 */

import { POOL } from "../memory/areas.ts";
import { append, Chain, Link, members, unlink } from "../memory/chain.ts";
import { allocate, free, isOverfull } from "../memory/heap.ts";
import { Queue } from "../memory/queue.ts";
import { type Address, struct, Word } from "../memory/struct.ts";
import { Pool, thisWorker, Worker } from "../scheduler/worker.ts";
import { setMonitor } from "../scheduler/sleep.ts";
import { addActivity, markDirty } from "./activity.ts";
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
  /** How many it adds to its node's `claimed`, and to its successors' `promised`. */
  claimed: "int",
  booked: "int",
  /** How many messages have been sent on while it ran. */
  collected: "int",
  /** How many of its last messages it has from the buffer `lender` rather than from the inbox. */
  borrowed: "int",
  lender: "int",
  /** The turn after its last message's, and whether any of its messages has come back before: see `turns.ts`. */
  endTurn: "int",
  isNumbered: "int",
  /** An inline job stays on its thread. */
  inline: "int",
  /** Whether the heap had room when it was claimed. */
  hadRoom: "int",
  /** The resource handles that it holds. */
  grant: "int",
  abandoned: "int",
  /** The `Patrol`s that look at it, and those of them that have yet to see it once. */
  stallChecks: "int",
  unseenBy: "int",
  /** For a timeout: its place among its node's flights, and when the owner first saw its last body, on its own clock. */
  clocked: Link,
  isClocked: "int",
  seenAt: "float",
  /** When the owner first saw it `loading`. */
  loadingSince: "float",
  /** Set when it is to end as soon as it can. Its thread reads this without the lock. */
  isPreempted: "int",

  /** These four are atomic. How many more messages it may start: see `batches.ts`. */
  unstarted: "int",
  /** The same for the units of a loop's piece, which its thread claims a few at a time. */
  unclaimed: "int",
  /** Who has the last word on a flight: a `Verdict`. */
  settler: "int",
  /** What its bodies have put: see `staging.ts`. */
  deferredPuts: Word,

  /** From here on, written by the job's thread. */
  progress: "int",
  /** How many more messages it may emit, and how many bytes of new memory it has taken. */
  allowance: "int",
  bytes: "int",
  /** For a source, the items that it has read. For a loop, the units of its piece, less any that were left undone. */
  units: "int",
  /** The message that holds what the body threw. */
  error: "int",
  /** The last message whose result was stored inside the library. */
  lastStored: "int",
  /** Set once a message has a `spent` block. */
  hasSpent: "int",
  /** The wait reservations that the running body has made. */
  reservations: "int",
  startedAt: "float",
  elapsedMs: "float",
});

/** What became of the last message that the job started. One that is `awaiting` makes the job a flight. */
export const Progress = { finished: 0, threw: 1, awaiting: 2, awaitingBriefly: 3, loading: 4, cannotRun: 5 } as const;

/** A flight's thread records its outcome, unless the owner has given it up first. It then says when the body has ended. */
export const Settler = { undecided: 0, worker: 1, watchdog: 2, watchdogAndEnded: 3 } as const;

export function openJob(node: Address): Address {
  const job = allocate(Job.words);
  Job.node[job] = node;
  Job.kind[job] = Node.kind[node];
  append(Job.chain[job] = thisWorker + Worker.jobs, job);
  Worker.hasWorked[thisWorker] = 1;
  Worker.lags[thisWorker] = 0;
  if (Pool.monitor[POOL] === thisWorker) setMonitor(0);
  Job.hadRoom[job] = +!isOverfull();
  Node.hasPass[node] = 0;
  Node.running[node]++;
  addActivity(Node.graph[node], 1);
  return job;
}

export function closeJob(job: Address): void {
  const node = Job.node[job];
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
  unlink(Job.chain[job], job);
  free(job);
}

export function jobProtocolOf(job: Address): JobProtocol {
  return protocols[Job.kind[job]].jobs!;
}

/** `chain` is a seat's `jobs`, `flights` or `strays`. */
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

/** The graph's jobs that hold a thread. There are a few for each thread at most. */
export function jobsAtWork(graph: Address): Address[] {
  const found: Address[] = [];
  for (let link = Chain.head[POOL + Pool.members]; link !== 0; link = Link.next[link]) {
    for (let job = Chain.head[link - Worker.member + Worker.jobs]; job !== 0; job = Link.next[job]) {
      if (Job.abandoned[job] === 0 && Node.graph[Job.node[job]] === graph) found.push(job);
    }
  }
  return found;
}
