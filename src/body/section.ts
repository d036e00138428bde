/**
 * The way into the engine. A section is one hold of the lock in which a graph changes. Lightweight bodies that it made
 * ready run straight after it.
 */

import { Job, jobProtocolOf } from "../engine/jobs.ts";
import { GraphRecord, Node } from "../engine/records.ts";
import { beginSection, endSection } from "../engine/settling.ts";
import { flushCache } from "../memory/cache.ts";
import { Chain } from "../memory/chain.ts";
import type { Encoded } from "../memory/codec/mod.ts";
import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import type { Share } from "../memory/heap.ts";
import { assertUnlocked, lock } from "../memory/lock.ts";
import type { Address } from "../memory/struct.ts";
import { store } from "../memory/values.ts";
import { unlockAndRing } from "../scheduler/sleep.ts";
import { SLICE_MS } from "../scheduler/work.ts";
import { evictClosedRunners, lastTick, runnerFor, tick } from "./runners.ts";

/** How deep puts from inline bodies may nest before they are scheduled instead. */
const MAX_INLINE_DEPTH = 48;
const LEAST_INLINE_HOPS = 64;

/** It belongs to the thread. */
let inlineDepth = 0;

export function enter(inlines: boolean = inlineDepth < MAX_INLINE_DEPTH): void {
  lock();
  evictClosedRunners();
  beginSection(inlines);
}

/** Stores a value and enters with its message, so that the thread cannot be stopped while that is in no record. */
export function enterWith(value: unknown, encoded: Encoded | undefined, share: Share): Address {
  enterLibrary();
  try {
    const message = store(value, encoded, share);
    enter();
    return message;
  } finally {
    leaveLibrary();
  }
}

export function leave(): void {
  const jobs = close();
  if (jobs !== undefined) runInline(jobs);
}

export function section<T>(change: () => T): T {
  enter();
  try {
    return change();
  } finally {
    leave();
  }
}

/** Runs users' code. Not under the lock. */
export function run(job: Address): Promise<unknown> | void {
  assertUnlocked();
  const node = Job.node[job];
  return runnerFor(node).run(job);
}

/** Commits a job whose promise has settled. */
export function finish(job: Address): void {
  enter();
  jobProtocolOf(job).commit(job);
  flushCache();
  leave();
}

/** Runs jobs, and the inline jobs that they lead to, in a loop: a long chain takes no stack. */
export function runInline(jobs: Address[]): void {
  const deadline = tick() + SLICE_MS;
  inlineDepth++;
  try {
    for (let hop = 0; hop < jobs.length; hop++) {
      const job = jobs[hop];
      run(job);
      const isSpent = lastTick > deadline && hop >= LEAST_INLINE_HOPS && isCircling(job, hop);
      enter(!isSpent && inlineDepth < MAX_INLINE_DEPTH);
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
  unlockAndRing();
  return jobs;
}
