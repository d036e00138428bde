/**
 * Ready queues: one for the pool, and one for each thread. Each is a priority queue of graph queues, which in turn hold
 * tasks. Graph queues of equal priority are served round-robin. Any thread, under the lock.
 */

import { POOL } from "../memory/areas.ts";
import { Peer, PeerState } from "../memory/attachments.ts";
import { append, Chain, insertBefore, Link, unlink } from "../memory/chain.ts";
import type { Address } from "../memory/struct.ts";
import { wake } from "./sleep.ts";
import { ANY_THREAD, GraphQueue, GraphQueues, Task } from "./tasks.ts";
import { hasOpenWork, isBehind, isRetiring, ownerWorker, Pool, servesPool, thisWorker, Worker } from "./worker.ts";

const POOL_QUEUE: Address = POOL + Pool.readyQueue;

/** Whether this thread has changed a ready queue since it last called `takeQueueChange`. */
let hasChanged = false;

/** Queues a ready task. If only one thread may run it, wakes that thread. */
export function schedule(task: Address): void {
  hasChanged = true;
  const graphQueue = graphQueueOf(task);
  const isQueued = Chain.size[graphQueue + GraphQueue.tasks] > 0;
  insertByPriority(graphQueue + GraphQueue.tasks, task);
  if (Chain.head[graphQueue + GraphQueue.tasks] === task) {
    if (isQueued) unlink(readyQueueOf(task), graphQueue);
    joinReadyQueue(readyQueueOf(task), graphQueue);
  }
  if (Task.home[task] !== ANY_THREAD) wake(Task.home[task]);
}

/** Removes a task from its graph queue, which goes behind the others of its priority. */
export function unschedule(task: Address): void {
  hasChanged = true;
  const graphQueue = graphQueueOf(task);
  unlink(graphQueue + GraphQueue.tasks, task);
  unlink(readyQueueOf(task), graphQueue);
  if (Chain.size[graphQueue + GraphQueue.tasks] > 0) joinReadyQueue(readyQueueOf(task), graphQueue);
}

/** Whether this hold of the lock has changed a ready queue, and so should end by waking a thread. Clears the flag. */
export function takeQueueChange(): boolean {
  const result = hasChanged;
  hasChanged = false;
  return result;
}

export function runsHere(task: Address): boolean {
  return Task.home[task] === ANY_THREAD ? servesPool(thisWorker) : Task.home[task] === thisWorker;
}

/** It belongs to the thread. */
let poolGoesFirst = false;

/** Records that this thread has taken `task`, so that its other ready queue wins the next tie. */
export function recordTaken(task: Address): void {
  poolGoesFirst = Task.home[task] !== ANY_THREAD;
  if (!poolGoesFirst) Pool.hasClaimed[POOL] = 1;
}

/** The most urgent task that this thread may run, or 0. At a tie, its own ready queue and the pool's alternate. */
export function nextTask(): Address {
  if (isBehind(thisWorker) || (isRetiring(thisWorker) && !hasOpenWork(thisWorker))) return 0;
  const own = firstIn(thisWorker + Worker.readyQueue);
  const shared = servesPool(thisWorker) ? firstIn(POOL_QUEUE) : 0;
  if (own === 0 || shared === 0) return own || shared;
  const lead = Task.priority[shared] - Task.priority[own];
  return lead > 0 || (lead === 0 && poolGoesFirst) ? shared : own;
}

/** Whether this thread has a reason to stay awake. */
export function hasWork(): boolean {
  return Worker.needsMaintenance[thisWorker] === 1 || Peer.state[thisWorker + Worker.peer] === PeerState.behind ||
    nextTask() !== 0;
}

/** Above 0 if a task other than `task` is ready for the worker. Without the lock, it is only a hint. */
export function othersWaitingFor(worker: Address, task: Address): number {
  const isAlone = firstIn(POOL_QUEUE) === task && Link.next[task] === 0;
  return Chain.size[POOL_QUEUE] - +isAlone + Chain.size[worker + Worker.readyQueue];
}

export function firstOf(graphQueue: Address): Address {
  return Chain.head[graphQueue + GraphQueue.tasks];
}

export function firstIn(readyQueue: Address): Address {
  return Chain.size[readyQueue] === 0 ? 0 : firstOf(Chain.head[readyQueue]);
}

function readyQueueOf(task: Address): Address {
  return Task.home[task] === ANY_THREAD ? POOL_QUEUE : Task.home[task] + Worker.readyQueue;
}

function graphQueueOf(task: Address): Address {
  const home = Task.home[task];
  if (home === ANY_THREAD) return Task.graphQueues[task] + GraphQueues.pool;
  return home === ownerWorker() ? Task.graphQueues[task] + GraphQueues.owner : home + Worker.pinned;
}

function joinReadyQueue(readyQueue: Address, graphQueue: Address): void {
  Task.priority[graphQueue] = Task.priority[Chain.head[graphQueue + GraphQueue.tasks]];
  insertByPriority(readyQueue, graphQueue);
}

/** Inserts `task` behind every task of the same or a higher priority. */
function insertByPriority(chain: Address, task: Address): void {
  const priority = Task.priority[task];
  if (Chain.size[chain] === 0 || Task.priority[Chain.tail[chain]] >= priority) return append(chain, task);
  let next = Chain.head[chain];
  while (Task.priority[next] >= priority) next = Link.next[next];
  insertBefore(chain, task, next);
}

export function runsOnOwner(task: Address): boolean {
  return Task.home[task] === ownerWorker() || Pool.ownerRunsPool[POOL] === 1;
}

/** How many threads may run the task. */
export function threadsFor(task: Address): number {
  return Task.home[task] !== ANY_THREAD || Pool.ownerRunsPool[POOL] === 1 ? 1 : Pool.size[POOL];
}
