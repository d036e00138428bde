/** Choosing a thread's next work: the LIFO slot, balancing async bodies, and work stealing. Under the lock. */

import { POOL } from "../memory/areas.ts";
import { Chain, Link } from "../memory/chain.ts";
import { type Address, wide } from "../memory/struct.ts";
import { isMain } from "../runtime/threads.ts";
import { firstIn, nextTask, recordTaken, runsHere } from "../scheduler/ready_queues.ts";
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

/** How many times in a row a thread may use its LIFO slot before it takes the head of the ready queue. */
const MAX_BYPASSES = 8;

/** How many times in a row this thread has done so. */
let bypasses = 0;

/**
 * Returns the node to claim next, or 0. Like Tokio's LIFO slot, it prefers the node that this thread has just made
 * ready: its messages are in this core's cache, and no other thread need wake.
 */
export function chooseNode(): Address {
  const next = nextTask();
  const fed = takeReadied();
  const follows = fed !== 0 && fed !== next && bypasses < MAX_BYPASSES && Node.status[fed] === Status.ready &&
    runsHere(fed) && Node.graph[fed] === Node.graph[next] && Task.priority[fed] >= Task.priority[next];
  bypasses = follows ? bypasses + 1 : 0;
  return follows ? fed : next;
}

/**
 * Takes the node out of its ready queue, and returns a new job for it, or 0. If the node has more to do, its update
 * puts it at the back of the queue.
 */
export function claimNode(node: Address): Address {
  recordTaken(node);
  setStatus(node, Status.idle);
  markDirty(node);
  return protocolOf(node).jobs?.claim(node) ?? 0;
}

/** How long to wait for another thread to take an async body: normally, and while that thread is starting up. */
const HANDOFF_WAIT_MS = { usual: 5, starting: 250 };

/** The worker that this thread last left a node to, its async load then, and since when. Local to this thread. */
const handoff = { worker: 0, asyncJobs: 0, since: 0 };

/**
 * Whether this thread should leave the node to one with fewer async jobs, which it wakes. An async body does most of
 * its work after it has returned, on the thread that started it, so the starts must be spread evenly. A worker that
 * does not respond in time is marked with `Worker.missedHandoff`, and skipped until it next opens a job.
 */
export function shouldHandOffAsync(node: Address, time: number): boolean {
  const mine = asyncWorkOf(thisWorker);
  if (
    mine === 0 || isMain || Task.home[node] !== ANY_THREAD || Node.concurrency[node] === 0 ||
    Body.lastJobWasSync[node] === 1
  ) {
    return false;
  }
  for (const worker of workers()) {
    if (worker === ownerWorker() || Worker.missedHandoff[worker] === 1 || isRetiring(worker) || isBehind(worker)) {
      continue;
    }
    // A job of this node is about to become an async job. A job of any other node keeps the thread busy.
    const job = Chain.head[worker + Worker.jobs];
    const isStarting = Worker.hasWorked[worker] === 0 || (job !== 0 && Job.progress[job] === Progress.loading);
    const asyncJobs = asyncWorkOf(worker) + Chain.size[worker + Worker.jobs];
    if (job !== 0 && Job.node[job] !== node && !isStarting) continue;
    // Allow some imbalance, or threads with thousands of async jobs would alternate on every start.
    if (asyncJobs + Math.min(8, asyncJobs >> 2) >= mine) continue;
    if (handoff.worker !== worker || handoff.asyncJobs !== asyncJobs) {
      Object.assign(handoff, { worker, asyncJobs, since: time });
    }
    wake(worker);
    if (time - handoff.since < (isStarting ? HANDOFF_WAIT_MS.starting : HANDOFF_WAIT_MS.usual)) return true;
    Worker.missedHandoff[worker] = 1;
  }
  handoff.worker = 0;
  return false;
}

/** Work stealing: preempts another thread's batch, so that this thread can claim its unstarted messages. */
export function steal(): void {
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

/** Whether the pool is about to run out of work, judged by the first ready node and by the running jobs. */
export function isPoolStarving(): boolean {
  if (backlogMs(firstIn(POOL + Pool.readyQueue)) >= STARVING_MS) return false;
  for (let link = Chain.head[POOL + Pool.members]; link !== 0; link = Link.next[link]) {
    const job = Chain.head[link - Worker.member + Worker.jobs];
    if (job === 0 || Job.abandoned[job] !== 0) continue;
    if (backlogMs(Job.node[job]) + unstartedMs(job) / 2 >= STARVING_MS) return false;
  }
  return true;
}
