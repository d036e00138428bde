/**
 * A section is one hold of the lock in which a graph changes. Before it ends, every node that it touched takes a step,
 * so between sections each node's status is true. Lightweight bodies that it made ready run straight after it.
 */

import { flushCache } from "../memory/cache.ts";
import { Chain } from "../memory/chain.ts";
import type { Encoded } from "../memory/codec/mod.ts";
import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import type { Share } from "../memory/heap.ts";
import { lock } from "../memory/lock.ts";
import { takeStaleShares } from "../memory/shares.ts";
import { type Address, onAttach } from "../memory/struct.ts";
import { store } from "../memory/values.ts";
import { nudgeAll, unlockAndRing } from "../scheduler/sleep.ts";
import { SLICE_MS } from "../scheduler/work.ts";
import { publishActivity, setStatus, takeTouched } from "../engine/activity.ts";
import { Job, jobProtocolOf } from "../engine/jobs.ts";
import { protocolOf } from "../engine/protocol.ts";
import { Graph, isCancelled, Node, Status } from "../engine/records.ts";
import { serveWaiting } from "../engine/routing.ts";
import { addRunner, lastTick, runnerAt, tick } from "./runners.ts";

/** How many held messages one section forwards. The rest is scheduled, which keeps the lock short and cycles fair. */
const MOVES_PER_SECTION = 4096;
/** How deep puts from inline bodies may nest before they are scheduled instead. */
const MAX_INLINE_DEPTH = 48;
const LEAST_INLINE_HOPS = 64;

/** These belong to the thread. */
let movesLeft = 0;
let inlineJobs: Address[] | undefined;
let inlineDepth = 0;
let inlineIsSpent = false;

onAttach(() => inlineJobs = undefined);

export function enter(): void {
  lock();
  movesLeft = MOVES_PER_SECTION;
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

/** Steps the touched nodes until none is left. */
export function settle(): void {
  for (let node = takeTouched(); node !== 0; node = takeTouched()) {
    const protocol = protocolOf(node);
    if (isCancelled(node)) {
      protocol.halt?.(node);
      setStatus(node, Status.idle);
    } else {
      setStatus(node, protocol.step(node));
      if (Node.wanted[node] === 1) serveWaiting(node);
    }
  }
}

/** Whether this section may forward one more held message. */
export function mayMove(): boolean {
  return movesLeft-- > 0;
}

export function mayInline(): boolean {
  return inlineDepth < MAX_INLINE_DEPTH && !inlineIsSpent;
}

/** Has this thread run a job as soon as the section ends. */
export function addInline(job: Address): void {
  Job.inline[job] = 1;
  (inlineJobs ??= []).push(job);
}

export function hasInline(): boolean {
  return inlineJobs !== undefined;
}

/** Runs users' code. Not under the lock. */
export function run(job: Address): Promise<unknown> | void {
  const node = Job.node[job];
  return (runnerAt(node) ?? addRunner(node, jobProtocolOf(job).createRunner!(node))).run(job);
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
      enter();
      inlineIsSpent = lastTick > deadline && hop >= LEAST_INLINE_HOPS && isCircling(job, hop);
      jobProtocolOf(job).commit(job);
      for (const next of close() ?? []) jobs.push(next);
    }
  } finally {
    inlineDepth--;
  }
}

function isCircling(job: Address, hops: number): boolean {
  return hops > Chain.size[Node.graph[Job.node[job]] + Graph.nodes];
}

function close(): Address[] | undefined {
  settle();
  publishActivity();
  if (takeStaleShares()) nudgeAll();
  const jobs = inlineJobs;
  inlineJobs = undefined;
  inlineIsSpent = false;
  unlockAndRing();
  return jobs;
}
