/**
 * How a section begins and ends. Before it ends, every node that it touched takes a step, so between sections each
 * node's status is true.
 */

import { GRAPHS, POOL } from "../memory/areas.ts";
import { Peer, Standing, supplyPeer, takeStaleAttachments } from "../memory/attachments.ts";
import { Chain, Link, members } from "../memory/chain.ts";
import { assertLocked } from "../memory/lock.ts";
import { type Address, onAttach } from "../memory/struct.ts";
import { isMain } from "../runtime/threads.ts";
import { firstOf, runsOnOwner } from "../scheduler/ready_queues.ts";
import {
  flushOwnerWake,
  isOwnerWakeDeferred,
  requestMaintenance,
  requestMaintenanceOfAll,
  wake,
} from "../scheduler/sleep.ts";
import { GraphQueues, Task } from "../scheduler/tasks.ts";
import { isBehind, ownerWorker, Pool, thisWorker, Worker, workers } from "../scheduler/worker.ts";
import { publishActivity, setStatus, takeDirty } from "./activity.ts";
import { endBatch, preempt } from "./batches.ts";
import { requestThreads } from "./demand.ts";
import { drainInjector, isInjectorOpen } from "./injector.ts";
import { Job, jobsAtWork } from "./jobs.ts";
import { grantPasses, recheckThrottled } from "./pressure.ts";
import { protocolOf } from "./protocol.ts";
import { GraphRecord, Graphs, isCancelled, Node, Status } from "./records.ts";
import { forgetRoomBefore } from "./room.ts";
import { serveWaiting } from "./routing.ts";
import { backlogMs, LEAD_MS } from "./sizing.ts";
import { contestTenure } from "./tenure.ts";

/** How many held messages one section forwards. The rest is scheduled, which keeps the lock short and cycles fair. */
const MOVES_PER_SECTION = 4096;

/** These belong to the thread. */
let movesLeft = 0;
let inlineJobs: Address[] | undefined;
let allowsInline = false;
let hasUpdated = false;

onAttach(() => inlineJobs = undefined);

/** `inlines` says whether this thread can run lightweight bodies straight after the section. */
export function beginSection(inlines: boolean): void {
  movesLeft = MOVES_PER_SECTION;
  allowsInline = inlines && !isBehind(thisWorker);
  if (Peer.standing[thisWorker + Worker.peer] === Standing.behind) {
    Peer.standing[thisWorker + Worker.peer] = Standing.asking;
    requestMaintenanceOfAll();
  }
  if (!isInjectorOpen()) return;
  drainInjector(isMain);
  settle();
}

/** Returns the jobs that this thread must run once it has let go of the lock. */
export function endSection(): Address[] | undefined {
  settle();
  recheckMemory();
  hasUpdated = false;
  requestThreads();
  publishActivity();
  if (takeStaleAttachments()) requestMaintenanceOfAll();
  const jobs = inlineJobs;
  inlineJobs = undefined;
  return jobs;
}

/** Steps the touched nodes until none is left. */
export function settle(): void {
  assertLocked();
  let graph = 0;
  let backlog = 0;
  for (let node = takeDirty(); node !== 0; node = takeDirty()) {
    hasUpdated = true;
    if (isCancelled(node)) halt(node);
    else update(node);
    if (!isOwnerWakeDeferred()) continue;
    graph = Node.graph[node];
    backlog = Math.max(backlog, backlogMs(node));
  }
  if (
    graph !== 0 && Math.max(backlog, backlogMs(firstOf(graph + GraphRecord.graphQueues + GraphQueues.pool))) < LEAD_MS
  ) {
    flushOwnerWake();
  }
}

/** Whatever has moved may have made way for those that wait for memory. */
function recheckMemory(): void {
  if (hasUpdated && Graphs.hasWaitingPuts[GRAPHS] === 1) requestMaintenance(ownerWorker());
  if (Chain.size[GRAPHS + Graphs.throttled] === 0) return;
  recheckThrottled();
  settle();
  grantPasses();
  settle();
}

function update(node: Address): void {
  const status = protocolOf(node).update(node);
  if (status === Status.ready && Node.status[node] !== status) makeWayFor(node);
  setStatus(node, status);
  forgetRoomBefore(node);
  if (Node.wanted[node] === 1) serveWaiting(node);
}

function halt(node: Address): void {
  drainInjector(true);
  for (const job of Node.running[node] > 0 ? jobsAtWork(Node.graph[node]) : []) {
    preempt(job);
    endBatch(job);
  }
  protocolOf(node).halt?.(node);
  setStatus(node, Status.idle);
}

/** Ends the runs that would keep a node waiting: the long, and the less urgent. */
function makeWayFor(node: Address): void {
  contestTenure(node);
  if (Task.priority[node] === 0) return;
  for (const worker of workers()) {
    for (const job of members(worker + Worker.jobs)) {
      const rival = Job.node[job];
      if (
        Job.abandoned[job] === 0 && Task.priority[rival] < Task.priority[node] &&
        runsOnOwner(rival) === runsOnOwner(node)
      ) preempt(job);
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
    if (supplyPeer(link - Worker.member + Worker.peer)) wake(link - Worker.member);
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
