/** The steps of falling asleep and of waking. The README beside this file says why no wake-up is lost. */

import { POOL } from "../memory/areas.ts";
import { append, Chain, insertBefore, Link, prepend, unlink } from "../memory/chain.ts";
import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import { unlock } from "../memory/lock.ts";
import type { Address } from "../memory/struct.ts";
import { isMain } from "../runtime/threads.ts";
import { hasOpenWork, isRetiring, ownerWorker, Pool, servesPool, thisWorker, Worker, workers } from "./worker.ts";

const AWAKE = 0;
const SLEEPY = 1;
const ASLEEP = 2;

/** While the owner dozes, a thread that wakes it may put off the notification, which is then `owed`. */
const OwnerWake = { immediate: 0, deferrable: 1, deferred: 2 } as const;

/** Who looks at open runs every `STALL_CHECK_MS`. The `slow` patrol is the owner's too, for jobs that are meant to be long. */
export const StallCheck = { owner: 1, monitor: 2, slow: 4 } as const;

const IDLE: Address = POOL + Pool.idle;

/** Sleepers that this thread has marked awake, to be notified once it has let go of the lock. */
const toNotify: Address[] = [];

let resumeOwner: () => void;

/** Sets how the owner's loop is resumed when the owner itself gives it work. */
export function onOwnWake(resume: () => void): void {
  resumeOwner = resume;
}

export function isAwake(): boolean {
  return Atomics.load(Worker.sleepState, thisWorker) === AWAKE;
}

/** Declares that this thread found no work, and watches its bell. Under the lock, in the same hold as the search. */
export function getSleepy(): void {
  Atomics.store(Worker.sleepState, thisWorker, SLEEPY);
}

/**
 * Puts a pool thread in line to be woken, and returns whether it is the one that should spin. One spinner is enough,
 * and it goes first, as the sentry goes last. It must not take a core from a thread that has work. Under the lock.
 */
export function joinIdle(): boolean {
  const first = Chain.head[IDLE];
  const spins = !hasOpenWork(thisWorker) && spareCores() >= 0 && (first === 0 || Worker.sleepState[first] !== SLEEPY);
  if (spins) prepend(IDLE, thisWorker);
  else if (first !== 0 && Chain.tail[IDLE] === Pool.monitor[POOL]) insertBefore(IDLE, thisWorker, Chain.tail[IDLE]);
  else append(IDLE, thisWorker);
  return spins;
}

/** How many pool threads are at work. Under the lock, like the next. */
export function threadsAtWork(): number {
  return Pool.size[POOL] - Pool.unstarted[POOL] - Chain.size[IDLE];
}

/** The cores that neither they nor the owner are using. Below 0, some thread is waiting for one. */
function spareCores(): number {
  return Pool.cores[POOL] - threadsAtWork() -
    (Worker.sleepState[ownerWorker()] === ASLEEP || isOwnerWakeDeferred() ? 0 : 1);
}

/** Declares that this thread will need a notification. False if it has been woken meanwhile. Under the lock. */
export function fallAsleep(): boolean {
  return Atomics.compareExchange(Worker.sleepState, thisWorker, SLEEPY, ASLEEP) !== AWAKE;
}

/** Blocks for up to `ms`, and returns whether this thread is awake. */
export function blockBriefly(ms: number): boolean {
  Atomics.wait(Worker.sleepState, thisWorker, ASLEEP, ms);
  return isAwake();
}

/** Blocks for `ms` without going to sleep: the thread has work, and needs no wake-up. */
export function blockFor(ms: number): void {
  Atomics.wait(Worker.sleepState, thisWorker, AWAKE, ms);
}

/** Resolves when the bell may have changed, with whether the event loop has run meanwhile. */
export async function park(): Promise<boolean> {
  const { async, value } = Atomics.waitAsync(Worker.sleepState, thisWorker, ASLEEP);
  await value;
  return async;
}

/** Ends this thread's `park`, which would otherwise hold a discarded heap for ever. */
export function unpark(): void {
  Atomics.notify(Worker.sleepState, thisWorker);
}

/** Under the lock. */
export function wake(worker: Address): void {
  // The owner may have been woken without a notification, and not have looked yet.
  if (isMain && worker === thisWorker) resumeOwner();
  if (Worker.sleepState[worker] === AWAKE) return;
  if (worker !== ownerWorker()) unlink(IDLE, worker);
  const was = Atomics.exchange(Worker.sleepState, worker, AWAKE);
  if (was !== ASLEEP || (isMain && worker === thisWorker)) return;
  if (worker === ownerWorker() && Pool.ownerWake[POOL] !== OwnerWake.immediate) {
    Pool.ownerWake[POOL] = OwnerWake.deferred;
  } else toNotify.push(worker);
}

/** The owner says whether a timer of its own will wake it soon in any case. Under the lock, like the next four. */
export function allowDeferredWake(defersWake: boolean): void {
  Pool.ownerWake[POOL] = defersWake ? OwnerWake.deferrable : OwnerWake.immediate;
}

export function isOwnerWakeDeferred(): boolean {
  return Pool.ownerWake[POOL] === OwnerWake.deferred;
}

/** Gives the owner the notification that was put off. */
export function flushOwnerWake(): void {
  if (!isOwnerWakeDeferred()) return;
  Pool.ownerWake[POOL] = OwnerWake.immediate;
  toNotify.push(ownerWorker());
}

/** Has these `patrols` begin, if they are not under way. */
export function requestStallCheck(stallChecks: number): void {
  if ((stallChecks & ~Pool.stallChecks[POOL] & ~StallCheck.monitor) !== 0) requestMaintenance(ownerWorker());
  Pool.stallChecks[POOL] |= stallChecks;
}

/** Whether a sentry is wanted, and there is none that can be counted on. */
function lacksMonitor(): boolean {
  return Pool.monitorIsIdle[POOL] === 0 && (Pool.stallChecks[POOL] & StallCheck.monitor) !== 0;
}

/** Wakes a thread to see to its chores. Under the lock. */
export function requestMaintenance(worker: Address): void {
  Worker.needsMaintenance[worker] = 1;
  wake(worker);
}

export function requestMaintenanceOfAll(): void {
  for (const worker of workers()) requestMaintenance(worker);
}

/** Whether this thread has been nudged since it last asked. */
export function takeMaintenanceRequest(): boolean {
  return Atomics.exchange(Worker.needsMaintenance, thisWorker, 0) === 1;
}

/**
 * Wakes a thread for the pool's lane. One with async bodies may be deep in a continuation although its loop sleeps, so
 * it is woken but not counted on. Under the lock.
 */
function wakeHelper(): void {
  if (Pool.ownerRunsPool[POOL]) return wake(ownerWorker());
  for (let worker = Chain.head[IDLE], next: Address; worker !== 0; worker = next) {
    next = Link.next[worker];
    if (!servesPool(worker)) continue;
    wake(worker);
    if (worker !== thisWorker && !hasOpenWork(worker)) return;
  }
}

/** Only such a thread is sure to hear its bell, or a timer, at once. */
function isFree(worker: Address): boolean {
  return !hasOpenWork(worker) && !isRetiring(worker);
}

/** Makes this thread, which has just fallen asleep, the sentry if one is wanted. Under the lock. */
export function volunteer(): void {
  const isNeeded = lacksMonitor() && (Pool.monitor[POOL] === 0 || isFree(thisWorker));
  if (isNeeded || Pool.monitor[POOL] === thisWorker) setMonitor(thisWorker);
  if (Pool.monitor[POOL] !== thisWorker) return;
  unlink(IDLE, thisWorker);
  append(IDLE, thisWorker);
}

/** A thread that is still watching will volunteer by itself. */
function appointMonitor(): void {
  let worker = Chain.tail[IDLE];
  while (worker !== 0 && !isFree(worker)) worker = Link.previous[worker];
  if (worker === 0 && Pool.monitor[POOL] === 0) worker = Chain.tail[IDLE];
  if (worker === 0 || Worker.sleepState[worker] !== ASLEEP) return;
  setMonitor(worker);
  wake(worker);
}

/** With 0, leaves the post empty. Under the lock. */
export function setMonitor(worker: Address): void {
  Pool.monitor[POOL] = worker;
  Pool.monitorIsIdle[POOL] = +(worker !== 0 && isFree(worker));
}

/** Lets go of the lock, and wakes a thread if the pool has a task ready. Every hold that may add work ends here. */
export function unlockAndNotify(wakesHelper = true): void {
  if (wakesHelper && Chain.size[POOL + Pool.readyQueue] > 0) wakeHelper();
  if (lacksMonitor()) appointMonitor();
  if (toNotify.length === 0) return unlock();
  enterLibrary();
  unlock();
  while (toNotify.length > 0) Atomics.notify(Worker.sleepState, toNotify.pop()!);
  leaveLibrary();
}

/** Takes a fenced thread out of the pool. If it is parked it wakes, finds itself fenced, and ends. Under the lock. */
export function vacate(worker: Address): void {
  wake(worker);
  if (Pool.monitor[POOL] === worker) setMonitor(0);
  unlink(POOL + Pool.members, worker + Worker.member);
  // It may have been woken for a task.
  if (Chain.size[POOL + Pool.readyQueue] > 0) wakeHelper();
}
