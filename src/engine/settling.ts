/**
 * How a section begins and ends. Before it ends, every node that it touched takes a step, so between sections each
 * node's status is true.
 */

import { assertLocked } from "../memory/lock.ts";
import { takeStaleShares } from "../memory/shares.ts";
import { type Address, onAttach } from "../memory/struct.ts";
import { nudgeAll } from "../scheduler/sleep.ts";
import { publishActivity, setStatus, takeTouched } from "./activity.ts";
import { Job } from "./jobs.ts";
import { protocolOf } from "./protocol.ts";
import { isCancelled, Node, Status } from "./records.ts";
import { serveWaiting } from "./routing.ts";

/** How many held messages one section forwards. The rest is scheduled, which keeps the lock short and cycles fair. */
const MOVES_PER_SECTION = 4096;

/** These belong to the thread. */
let movesLeft = 0;
let inlineJobs: Address[] | undefined;
let allowsInline = false;

onAttach(() => inlineJobs = undefined);

/** `inlines` says whether this thread can run lightweight bodies straight after the section. */
export function beginSection(inlines: boolean): void {
  movesLeft = MOVES_PER_SECTION;
  allowsInline = inlines;
}

/** Returns the jobs that this thread must run once it has let go of the lock. */
export function endSection(): Address[] | undefined {
  settle();
  publishActivity();
  if (takeStaleShares()) nudgeAll();
  const jobs = inlineJobs;
  inlineJobs = undefined;
  return jobs;
}

/** Steps the touched nodes until none is left. */
export function settle(): void {
  assertLocked();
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
  return allowsInline;
}

/** Has this thread run a job as soon as the section ends. */
export function addInline(job: Address): void {
  Job.inline[job] = 1;
  (inlineJobs ??= []).push(job);
}

export function hasInline(): boolean {
  return inlineJobs !== undefined;
}
