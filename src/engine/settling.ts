/**
 * How a section begins and ends. Before it ends, every node that it touched takes a step, so between sections each
 * node's status is true.
 */

import { GRAPHS, POOL } from "../memory/areas.ts";
import { Peer, Standing, supplyPeer, takeStaleAttachments } from "../memory/attachments.ts";
import { Chain, Link, members } from "../memory/chain.ts";
import { assertLocked } from "../memory/lock.ts";
import { type Address, onAttach } from "../memory/struct.ts";
import { firstOf, runsOnOwner } from "../scheduler/lanes.ts";
import { here, isBehind, isMain, ownerSeat, Pool, Seat, seats } from "../scheduler/seat.ts";
import { isRingOwed, nudge, nudgeAll, rouseOwner, wake } from "../scheduler/sleep.ts";
import { Lines, Task } from "../scheduler/tasks.ts";
import { publishActivity, setStatus, takeTouched } from "./activity.ts";
import { mindDemand } from "./demand.ts";
import { drainIntake, isIntakeOpen } from "./intake.ts";
import { Job, jobsAtWork } from "./jobs.ts";
import { grantPasses, recheckThrottled } from "./pressure.ts";
import { protocolOf } from "./protocol.ts";
import { GraphRecord, Graphs, isCancelled, Node, Status } from "./records.ts";
import { forgetRoomBefore } from "./room.ts";
import { serveWaiting } from "./routing.ts";
import { cut, relieve } from "./runs.ts";
import { backlogMs, LEAD_MS } from "./sizing.ts";
import { contestTenure } from "./tenure.ts";

/** How many held messages one section forwards. The rest is scheduled, which keeps the lock short and cycles fair. */
const MOVES_PER_SECTION = 4096;

/** These belong to the thread. */
let movesLeft = 0;
let inlineJobs: Address[] | undefined;
let allowsInline = false;
let hasStepped = false;

onAttach(() => inlineJobs = undefined);

/** `inlines` says whether this thread can run lightweight bodies straight after the section. */
export function beginSection(inlines: boolean): void {
  movesLeft = MOVES_PER_SECTION;
  allowsInline = inlines && !isBehind(here);
  if (Peer.standing[here + Seat.peer] === Standing.behind) {
    Peer.standing[here + Seat.peer] = Standing.asking;
    nudgeAll();
  }
  if (!isIntakeOpen()) return;
  drainIntake(isMain);
  settle();
}

/** Returns the jobs that this thread must run once it has let go of the lock. */
export function endSection(): Address[] | undefined {
  settle();
  mindMemory();
  hasStepped = false;
  mindDemand();
  publishActivity();
  if (takeStaleAttachments()) nudgeAll();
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
    hasStepped = true;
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

/** Whatever has moved may have made way for those that wait for memory. */
function mindMemory(): void {
  if (hasStepped && Graphs.hasGuests[GRAPHS] === 1) nudge(ownerSeat());
  if (Chain.size[GRAPHS + Graphs.throttled] === 0) return;
  recheckThrottled();
  settle();
  grantPasses();
  settle();
}

function step(node: Address): void {
  const status = protocolOf(node).step(node);
  if (status === Status.ready && Node.status[node] !== status) makeWayFor(node);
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

/** Ends the runs that would keep a node waiting: the long, and the less urgent. */
function makeWayFor(node: Address): void {
  contestTenure(node);
  if (Task.priority[node] === 0) return;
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

/** Sends attachments to the threads that are asking for them. */
export function supplyPeers(): void {
  for (let link = Chain.head[POOL + Pool.members]; link !== 0; link = Link.next[link]) {
    if (supplyPeer(link - Seat.member + Seat.peer)) wake(link - Seat.member);
  }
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
