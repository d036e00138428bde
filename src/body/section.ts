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
import { contextOf } from "./async_contexts.ts";
import { lastTick, tick } from "./clock.ts";
import { evictClosedExecutors, executorOf } from "./executors.ts";

/** How deep puts from inline bodies may nest before they are scheduled instead. */
const MAX_INLINE_DEPTH = 48;
const LEAST_INLINE_HOPS = 64;

/** It belongs to the thread. */
let inlineDepth = 0;

/** Enters on behalf of users' code, which must find its own thread's earlier work done. */
export function enter(): void {
  enterBetweenJobs();
  collectOwn();
}

export function enterBetweenJobs(inlines: boolean = inlineDepth < MAX_INLINE_DEPTH): void {
  lock();
  evictClosedExecutors();
  beginSection(inlines);
}

/** Stores a value and enters with its message, so that the thread cannot be stopped while that is in no record. */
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

/** `deadline` is the thread's, if it is at work already. */
export function leave(deadline?: number): void {
  const jobs = close();
  if (jobs !== undefined) executeInline(jobs, deadline);
}

export function section<T>(change: () => T): T {
  checkStack();
  enter();
  try {
    return change();
  } finally {
    leave();
  }
}

/** Runs users' code. Not under the lock. */
export function executeJob(job: Address, deadline: number): Promise<unknown> | void {
  assertUnlocked();
  const executor = executorOf(Job.node[job]);
  return isMain ? contextOf(Job.node[job]).run(() => executor.run(job, deadline)) : executor.run(job, deadline);
}

/** Commits a job whose promise has settled. */
export function finish(job: Address): void {
  enterBetweenJobs();
  jobProtocolOf(job).commit(job);
  flushCache();
  leave();
}

/** Runs jobs, and the inline jobs that they lead to, in a loop: a long chain takes no stack. */
export function executeInline(jobs: Address[], deadline: number = tick() + SLICE_MS): void {
  inlineDepth++;
  try {
    for (let hop = 0; hop < jobs.length; hop++) {
      const job = jobs[hop];
      if (executeJob(job, deadline) !== undefined) continue;
      const isSpent = lastTick > deadline && hop >= LEAST_INLINE_HOPS && isCircling(job, hop);
      enterBetweenJobs(!isSpent && inlineDepth < MAX_INLINE_DEPTH);
      jobProtocolOf(job).commit(job);
      for (const next of close() ?? []) jobs.push(next);
    }
  } finally {
    inlineDepth--;
  }
}

function isCircling(job: Address, hops: number): boolean {
  return hops > Chain.size[Node.graph[Job.node[job]] + GraphRecord.nodes];
}

function close(): Address[] | undefined {
  const jobs = endSection();
  unlockAndNotify(takeQueueChange());
  // At once, as the owner's event loop may be about to block.
  if (isMain && Pool.wanted[POOL] > 0) startWantedThreads();
  return jobs;
}
