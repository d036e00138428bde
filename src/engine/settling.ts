/**
 * How a section begins and ends. Before it ends, every node that it touched takes a step, so between sections each
 * node's status is true.
 */

import { members } from "../memory/chain.ts";
import { assertLocked } from "../memory/lock.ts";
import { takeStaleShares } from "../memory/shares.ts";
import { type Address, onAttach } from "../memory/struct.ts";
import { firstOf, runsOnOwner } from "../scheduler/lanes.ts";
import { isMain, Seat, seats } from "../scheduler/seat.ts";
import { isRingOwed, nudgeAll, rouseOwner } from "../scheduler/sleep.ts";
import { Lines, Task } from "../scheduler/tasks.ts";
import { publishActivity, setStatus, takeTouched } from "./activity.ts";
import { drainIntake, isIntakeOpen } from "./intake.ts";
import { Job, jobsAtWork } from "./jobs.ts";
import { protocolOf } from "./protocol.ts";
import { GraphRecord, isCancelled, Node, Status } from "./records.ts";
import { forgetRoomBefore } from "./room.ts";
import { serveWaiting } from "./routing.ts";
import { cut, relieve } from "./runs.ts";
import { backlogMs, LEAD_MS } from "./sizing.ts";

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
  if (isIntakeOpen()) drainIntake(isMain);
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
  let graph = 0;
  let backlog = 0;
  for (let node = takeTouched(); node !== 0; node = takeTouched()) {
    if (isCancelled(node)) halt(node);
    else step(node);
    if (!isRingOwed()) continue;
    graph = Node.graph[node];
    backlog = Math.max(backlog, backlogMs(node));
  }
  if (graph !== 0 && Math.max(backlog, backlogMs(firstOf(graph + GraphRecord.lines + Lines.pool))) < LEAD_MS) {
    rouseOwner();
  }
}

function step(node: Address): void {
  const status = protocolOf(node).step(node);
  if (status === Status.ready && Node.status[node] !== status && Task.priority[node] > 0) makeWayFor(node);
  setStatus(node, status);
  forgetRoomBefore(node);
  if (Node.wanted[node] === 1) serveWaiting(node);
}

function halt(node: Address): void {
  drainIntake(true);
  for (const job of Node.running[node] > 0 ? jobsAtWork(Node.graph[node]) : []) {
    relieve(job);
    cut(job);
  }
  protocolOf(node).halt?.(node);
  setStatus(node, Status.idle);
}

/** Ends the runs that would keep an urgent node waiting. */
function makeWayFor(node: Address): void {
  for (const seat of seats()) {
    for (const job of members(seat + Seat.jobs)) {
      const rival = Job.node[job];
      if (
        Job.writtenOff[job] === 0 && Task.priority[rival] < Task.priority[node] &&
        runsOnOwner(rival) === runsOnOwner(node)
      ) relieve(job);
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
