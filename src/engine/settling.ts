/**
 * How a section, which is one hold of the lock, begins and ends. Every dirty node is updated before it ends, so each
 * node's status is accurate between sections.
 */

import { GRAPHS, POOL } from "../memory/areas.ts";
import { Peer, PeerState, supplyPeer, takeStaleAttachments } from "../memory/attachments.ts";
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

/**
 * How many held messages one section may forward. The rest is scheduled, which bounds how long the lock is held and
 * keeps a cycle from starving other work.
 */
const MOVES_PER_SECTION = 4096;

/** The state of the current section, local to this thread. */
let movesLeft = 0;
let inlineJobs: Address[] | undefined;
let allowsInline = false;
let hasUpdated = false;

onAttach(() => inlineJobs = undefined);

/** `inlines` says whether this thread can run lightweight bodies straight after the section. */
export function beginSection(inlines: boolean): void {
  movesLeft = MOVES_PER_SECTION;
  allowsInline = inlines && !isBehind(thisWorker);
  if (Peer.state[thisWorker + Worker.peer] === PeerState.behind) {
    Peer.state[thisWorker + Worker.peer] = PeerState.asking;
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

/** Updates dirty nodes until none is left. Flushes a deferred wake-up of the owner if the pool is low on work. */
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

/** Rechecks the nodes and puts that wait for memory, as this section may have freed some. */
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
  if (status === Status.ready && Node.status[node] !== status) preemptFor(node);
  setStatus(node, status);
  forgetRoomBefore(node);
  if (Node.hasWaiters[node] === 1) serveWaiting(node);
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

/** Preempts the batches that would keep a newly ready node waiting: long ones, and those of lower priority. */
function preemptFor(node: Address): void {
  if (Task.priority[node] === 0) return;
  for (const worker of workers()) {
    for (const job of members(worker + Worker.jobs)) {
      const other = Job.node[job];
      if (
        Job.abandoned[job] === 0 && Task.priority[other] < Task.priority[node] &&
        runsOnOwner(other) === runsOnOwner(node)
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
