/** Which work a thread takes next. */

import { POOL } from "../memory/areas.ts";
import { Chain, Link } from "../memory/chain.ts";
import { type Address, wide } from "../memory/struct.ts";
import { isMain } from "../runtime/threads.ts";
import { firstIn, nextTask, runsHere } from "../scheduler/ready_queues.ts";
import { wake } from "../scheduler/sleep.ts";
import { ANY_THREAD, Task } from "../scheduler/tasks.ts";
import {
  asyncWorkOf,
  isBehind,
  isRetiring,
  ownerWorker,
  Pool,
  thisWorker,
  Worker,
  workers,
} from "../scheduler/worker.ts";
import { markDirty, setStatus, takeReadied } from "./activity.ts";
import { preempt } from "./batches.ts";
import { Body } from "./body_node/record.ts";
import { Job, Progress } from "./jobs.ts";
import { protocolOf } from "./protocol.ts";
import { Node, Status } from "./records.ts";
import { backlogMs, STARVING_MS, WAKE_MS } from "./sizing.ts";
import { endTenure } from "./tenure.ts";

/** How many times in a row a thread follows its own results before it serves the head of the lane. */
const MAX_BYPASSES = 8;

/** It belongs to the thread. */
let bypasses = 0;

/** Prefers the node that this thread has just fed, whose messages are in its cache, and for which nobody need wake. */
export function chooseNode(): Address {
  const next = nextTask();
  const fed = takeReadied();
  const follows = fed !== 0 && fed !== next && bypasses < MAX_BYPASSES && Node.status[fed] === Status.ready &&
    runsHere(fed) && Node.graph[fed] === Node.graph[next] && Task.priority[fed] >= Task.priority[next];
  bypasses = follows ? bypasses + 1 : 0;
  return follows ? fed : next;
}

/** If the node has more to do, its step puts it at the back of the lane. */
export function claimNode(node: Address): Address {
  if (Task.home[node] === ANY_THREAD) Pool.hasClaimed[POOL] = 1;
  setStatus(node, Status.idle);
  markDirty(node);
  return protocolOf(node).jobs?.claim(node) ?? 0;
}

/** How long a thread leaves async bodies to another that takes none: one that is at work, and one that is starting. */
const PATIENCE_MS = { usual: 5, starting: 250 };

/** The thread that this one last left a task to, its flights then, and since when. It belongs to the thread. */
const left = { worker: 0, asyncJobs: 0, since: 0 };

/**
 * An async body does most of its work after it has returned, on the thread that started it. So a thread that has more
 * flights than another leaves the start of the next to that one.
 */
export function leavesToAnother(node: Address, time: number): boolean {
  const mine = asyncWorkOf(thisWorker);
  if (
    mine === 0 || isMain || Task.home[node] !== ANY_THREAD || Node.concurrency[node] === 0 || Body.isPrompt[node] === 1
  ) {
    return false;
  }
  for (const worker of workers()) {
    if (worker === ownerWorker() || Worker.lags[worker] === 1 || isRetiring(worker) || isBehind(worker)) continue;
    // A job of this node is a flight that is just taking off, and any other keeps the thread busy.
    const job = Chain.head[worker + Worker.jobs];
    const isStarting = Worker.hasWorked[worker] === 0 || (job !== 0 && Job.progress[job] === Progress.loading);
    const asyncJobs = asyncWorkOf(worker) + Chain.size[worker + Worker.jobs];
    if (job !== 0 && Job.node[job] !== node && !isStarting) continue;
    // Some slack, or threads with thousands of flights would take turns for each.
    if (asyncJobs + Math.min(8, asyncJobs >> 2) >= mine) continue;
    if (left.worker !== worker || left.asyncJobs !== asyncJobs) Object.assign(left, { worker, asyncJobs, since: time });
    wake(worker);
    if (time - left.since < (isStarting ? PATIENCE_MS.starting : PATIENCE_MS.usual)) return true;
    Worker.lags[worker] = 1;
  }
  left.worker = 0;
  return false;
}

/** Relieves a run whose rest could be running on this thread. */
export function steal(): void {
  endTenure();
  for (const worker of workers()) {
    const job = Chain.head[worker + Worker.jobs];
    if (worker === thisWorker || job === 0 || !isShareable(job)) continue;
    preempt(job);
    return;
  }
}

function isShareable(job: Address): boolean {
  const node = Job.node[job];
  return Job.isPreempted[job] === 0 && Job.inline[job] === 0 && Task.home[node] === ANY_THREAD &&
    Node.running[node] < Node.concurrency[node] && unstartedMs(job) > WAKE_MS / 2;
}

function unstartedMs(job: Address): number {
  return Math.max(0, Job.unstarted[job], Job.unclaimed[job]) * Node.eachMs[wide(Job.node[job])];
}

/** Judged by the first task in line, and by the jobs at work. */
export function isPoolStarving(): boolean {
  if (backlogMs(firstIn(POOL + Pool.readyQueue)) >= STARVING_MS) return false;
  for (let link = Chain.head[POOL + Pool.members]; link !== 0; link = Link.next[link]) {
    const job = Chain.head[link - Worker.member + Worker.jobs];
    if (job === 0 || Job.abandoned[job] !== 0) continue;
    if (backlogMs(Job.node[job]) + unstartedMs(job) / 2 >= STARVING_MS) return false;
  }
  return true;
}
