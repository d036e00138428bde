/**
 * The way into the engine. A section is one hold of the lock in which a graph changes. Lightweight bodies that it made
 * ready run straight after it.
 */

import { collectOwn } from "../engine/batches.ts";
import { Job, jobProtocolOf } from "../engine/jobs.ts";
import { GraphRecord, Node } from "../engine/records.ts";
import { beginSection, endSection } from "../engine/settling.ts";
import { POOL } from "../memory/areas.ts";
import { flushCache } from "../memory/cache.ts";
import { Chain } from "../memory/chain.ts";
import type { Encoded } from "../memory/codec/mod.ts";
import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import type { Share } from "../memory/heap.ts";
import { assertUnlocked, lock } from "../memory/lock.ts";
import type { Address } from "../memory/struct.ts";
import { store } from "../memory/values.ts";
import { checkStack } from "../runtime/stack.ts";
import { isMain } from "../runtime/threads.ts";
import { startWantedThreads } from "../scheduler/pool.ts";
import { takeQueueChange } from "../scheduler/ready_queues.ts";
import { unlockAndNotify } from "../scheduler/sleep.ts";
import { SLICE_MS } from "../scheduler/work.ts";
import { Pool } from "../scheduler/worker.ts";
import { beforeJobOf } from "./affinity.ts";
import { contextOf } from "./async_contexts.ts";
import { lastTick, tick } from "./clock.ts";
import { evictClosedExecutors, executorOf } from "./executors.ts";

/** How deep puts from inline bodies may nest before they are scheduled instead. */
const MAX_INLINE_DEPTH = 48;
/** A chain of inline jobs may run at least this many, even past the deadline. */
const MIN_INLINE_HOPS = 64;

/** How many calls of `executeInline` are on this thread's stack. */
let inlineDepth = 0;

/**
 * Begins a section for users' code. First sends on what this thread's batches have finished, so that a body sees the
 * effects of the bodies before it.
 */
export function enter(): void {
  enterBetweenJobs();
  collectOwn();
}

/** Begins a section for the engine itself. `inlines` says whether lightweight bodies may run straight after it. */
export function enterBetweenJobs(inlines: boolean = inlineDepth < MAX_INLINE_DEPTH): void {
  lock();
  evictClosedExecutors();
  beginSection(inlines);
}

/**
 * Stores a value, begins a section and returns the message. Both happen inside the guard, so that the thread cannot be
 * stopped while no record refers to the message, which would leak it.
 */
export function enterWith(value: unknown, encoded: Encoded | undefined, share: Share): Address {
  checkStack();
  enterLibrary();
  try {
    const message = store(value, encoded, share);
    enter();
    return message;
  } finally {
    leaveLibrary();
  }
}

/** Ends the section, and runs its inline jobs. Pass the thread's `deadline` if it is already in a time slice. */
export function leave(deadline?: number): void {
  const jobs = close();
  if (jobs !== undefined) executeInline(jobs, deadline);
}

/** Calls `change` in a section, and returns its result. */
export function section<T>(change: () => T): T {
  checkStack();
  enter();
  try {
    return change();
  } finally {
    leave();
  }
}

/** Runs a job's bodies, which are users' code. Returns as `Executor.run` does. Not under the lock. */
export function executeJob(job: Address, deadline: number): Promise<unknown> | void {
  assertUnlocked();
  beforeJobOf(Job.node[job]);
  const executor = executorOf(Job.node[job]);
  return isMain ? contextOf(Job.node[job]).run(() => executor.run(job, deadline)) : executor.run(job, deadline);
}

/** Commits a job outside the work loop, as when its promise has settled. */
export function finish(job: Address): void {
  enterBetweenJobs();
  jobProtocolOf(job).commit(job);
  flushCache();
  leave();
}

/** Runs inline jobs, and those that they lead to. It is a trampoline, so a long chain does not grow the stack. */
export function executeInline(jobs: Address[], deadline: number = tick() + SLICE_MS): void {
  inlineDepth++;
  try {
    for (let hop = 0; hop < jobs.length; hop++) {
      const job = jobs[hop];
      if (executeJob(job, deadline) !== undefined) continue;
      const mustYield = lastTick > deadline && hop >= MIN_INLINE_HOPS && isInCycle(job, hop);
      enterBetweenJobs(!mustYield && inlineDepth < MAX_INLINE_DEPTH);
      jobProtocolOf(job).commit(job);
      for (const next of close() ?? []) jobs.push(next);
    }
  } finally {
    inlineDepth--;
  }
}

/** A chain with more hops than the graph has nodes is taken to be a cycle, which might never end. */
function isInCycle(job: Address, hops: number): boolean {
  return hops > Chain.size[Node.graph[Job.node[job]] + GraphRecord.nodes];
}

/** Ends the section and releases the lock. Returns the inline jobs that this thread must now run. */
function close(): Address[] | undefined {
  const jobs = endSection();
  unlockAndNotify(takeQueueChange());
  // Start threads now, as users' code may be about to block the owner's event loop.
  if (isMain && Pool.wanted[POOL] > 0) startWantedThreads();
  return jobs;
}
