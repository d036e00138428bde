/** The protocol for falling asleep and waking. The README beside this file says why no wake-up is lost. */

import { POOL } from "../memory/areas.ts";
import { append, Chain, insertBefore, Link, prepend, unlink } from "../memory/chain.ts";
import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import { unlock } from "../memory/lock.ts";
import { type Address, Word } from "../memory/struct.ts";
import { isMain } from "../runtime/threads.ts";
import { hasOpenWork, isRetiring, ownerWorker, Pool, servesPool, thisWorker, Worker, workers } from "./worker.ts";

const AWAKE = 0;
const SLEEPY = 1;
const ASLEEP = 2;

/**
 * How the sleeping owner is woken. `immediate`: the waker notifies it. `deferrable`: the owner has a timer set, so the
 * waker may skip the notification. `deferred`: a waker has skipped it.
 */
const OwnerWake = { immediate: 0, deferrable: 1, deferred: 2 } as const;

/** Bits for who checks open batches for stalls every `STALL_CHECK_MS`. */
export const StallCheck = { owner: 1, monitor: 2 } as const;

const IDLE: Address = POOL + Pool.idle;

/** Workers that this thread has marked `AWAKE`, and must notify once it has released the lock. */
const toNotify: Address[] = [];

let resumeOwner: () => void;

/** Sets how the owner's loop is resumed when the owner itself gives it work. */
export function onOwnWake(resume: () => void): void {
  resumeOwner = resume;
}

export function isAwake(): boolean {
  return Atomics.load(Worker.sleepState, thisWorker) === AWAKE;
}

/** Marks this thread `SLEEPY`: it found no work. Under the lock, in the same hold as the search. */
export function getSleepy(): void {
  Atomics.store(Worker.sleepState, thisWorker, SLEEPY);
}

/**
 * Adds this pool thread to the idle list, and returns whether it should spin. It spins only if no other thread does, it
 * has no open work, and no busy thread is short of a core. The spinner goes first in the list, as it is the cheapest to
 * wake, and the monitor stays last. Under the lock.
 */
export function joinIdle(): boolean {
  const first = Chain.head[IDLE];
  const spins = !hasOpenWork(thisWorker) && spareCores() >= 0 && (first === 0 || Worker.sleepState[first] !== SLEEPY);
  if (spins) prepend(IDLE, thisWorker);
  else if (first !== 0 && Chain.tail[IDLE] === Pool.monitor[POOL]) insertBefore(IDLE, thisWorker, Chain.tail[IDLE]);
  else append(IDLE, thisWorker);
  return spins;
}

/** How many pool threads are started and not idle. Under the lock. */
export function threadsAtWork(): number {
  return Pool.size[POOL] - Pool.unstarted[POOL] - Chain.size[IDLE];
}

/** How many cores no busy thread is using, the owner included. Below 0, a thread is waiting for one. Under the lock. */
function spareCores(): number {
  return Pool.cores[POOL] - threadsAtWork() -
    (Worker.sleepState[ownerWorker()] === ASLEEP || isOwnerWakeDeferred() ? 0 : 1);
}

/**
 * Moves this thread from `SLEEPY` to `ASLEEP`, after which a waker must notify it. Returns false, and stays `AWAKE`, if
 * a waker came first. Under the lock.
 */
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
  // Address 0 always reads as 0, and nobody notifies it.
  Atomics.wait(Word.at, 0, 0, ms);
}

/** Waits without blocking until the sleep state may have changed. Resolves with whether the event loop has run. */
export async function park(): Promise<boolean> {
  const { async, value } = Atomics.waitAsync(Worker.sleepState, thisWorker, ASLEEP);
  await value;
  return async;
}

/** Ends this thread's `park`, which would otherwise hold a discarded heap for ever. */
export function unpark(): void {
  Atomics.notify(Worker.sleepState, thisWorker);
}

/**
 * Marks a worker `AWAKE` and takes it off the idle list. If it was `ASLEEP`, `unlockAndNotify` will notify it, unless
 * it is the owner and the wake-up can be deferred. Under the lock.
 */
export function wake(worker: Address): void {
  // Even if the owner is `AWAKE` already: that wake-up may have been deferred, so that its loop has not resumed.
  if (isMain && worker === thisWorker) resumeOwner();
  if (Worker.sleepState[worker] === AWAKE) return;
  if (worker !== ownerWorker()) unlink(IDLE, worker);
  const was = Atomics.exchange(Worker.sleepState, worker, AWAKE);
  if (was !== ASLEEP || (isMain && worker === thisWorker)) return;
  if (worker === ownerWorker() && Pool.ownerWake[POOL] !== OwnerWake.immediate) {
    Pool.ownerWake[POOL] = OwnerWake.deferred;
  } else toNotify.push(worker);
}

/**
 * Sets whether wakers may skip notifying the owner, because its timer will wake it soon. Owner only, under the lock.
 */
export function allowDeferredWake(defersWake: boolean): void {
  Pool.ownerWake[POOL] = defersWake ? OwnerWake.deferrable : OwnerWake.immediate;
}

/** Whether the owner has been marked `AWAKE` but not notified. Under the lock. */
export function isOwnerWakeDeferred(): boolean {
  return Pool.ownerWake[POOL] === OwnerWake.deferred;
}

/** Flushes the owner's deferred wake-up, if there is one: `unlockAndNotify` will notify it. Under the lock. */
export function flushOwnerWake(): void {
  if (!isOwnerWakeDeferred()) return;
  Pool.ownerWake[POOL] = OwnerWake.immediate;
  toNotify.push(ownerWorker());
}

/** Turns on these `StallCheck` bits, and wakes the owner if it has a new timer to set. Under the lock. */
export function requestStallCheck(stallChecks: number): void {
  if ((stallChecks & ~Pool.stallChecks[POOL] & ~StallCheck.monitor) !== 0) requestMaintenance(ownerWorker());
  Pool.stallChecks[POOL] |= stallChecks;
}

/** Whether a monitor is wanted, and there is none that is free of other work. Under the lock. */
function lacksMonitor(): boolean {
  return Pool.monitorIsIdle[POOL] === 0 && (Pool.stallChecks[POOL] & StallCheck.monitor) !== 0;
}

/** Wakes a thread and has it run `Work.maintain`. Under the lock. */
export function requestMaintenance(worker: Address): void {
  Worker.needsMaintenance[worker] = 1;
  wake(worker);
}

export function requestMaintenanceOfAll(): void {
  for (const worker of workers()) requestMaintenance(worker);
}

/**
 * Clears this thread's maintenance request, and returns whether there was one. Needs no lock: a request that comes
 * after the exchange stays set, and `hasWork` sees it before the thread sleeps.
 */
export function takeMaintenanceRequest(): boolean {
  return Atomics.exchange(Worker.needsMaintenance, thisWorker, 0) === 1;
}

/**
 * Wakes an idle thread for the pool's ready queue. A thread with open work may be busy in a callback although its loop
 * sleeps, and so may the caller, so after waking such a thread this wakes the next as well. Under the lock.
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

/** Whether the thread has no other code to run, and so is sure to react at once to a notification or a timer. */
function isFree(worker: Address): boolean {
  return !hasOpenWork(worker) && !isRetiring(worker);
}

/**
 * Makes this thread, which has just fallen asleep, the monitor if one is wanted. The monitor moves to the end of the
 * idle list, so that it is the last to be given work. Under the lock.
 */
export function volunteerAsMonitor(): void {
  const isNeeded = lacksMonitor() && (Pool.monitor[POOL] === 0 || isFree(thisWorker));
  if (isNeeded || Pool.monitor[POOL] === thisWorker) setMonitor(thisWorker);
  if (Pool.monitor[POOL] !== thisWorker) return;
  unlink(IDLE, thisWorker);
  append(IDLE, thisWorker);
}

/**
 * Makes a sleeping thread the monitor, preferably a free one, and wakes it to set its timer. A thread that is only
 * `SLEEPY` is left alone, as it will volunteer when it falls asleep.
 */
function appointMonitor(): void {
  let worker = Chain.tail[IDLE];
  while (worker !== 0 && !isFree(worker)) worker = Link.previous[worker];
  if (worker === 0 && Pool.monitor[POOL] === 0) worker = Chain.tail[IDLE];
  if (worker === 0 || Worker.sleepState[worker] !== ASLEEP) return;
  setMonitor(worker);
  wake(worker);
}

/** Makes `worker` the monitor. With 0, there is none. Under the lock. */
export function setMonitor(worker: Address): void {
  Pool.monitor[POOL] = worker;
  const isIdle = worker !== 0 && isFree(worker);
  Atomics.store(Pool.monitorIsIdle, POOL, +isIdle);
  if (!isIdle) Atomics.store(Pool.ownerMustLook, POOL, 1);
}

/**
 * Wakes a thread if the pool has a task ready, releases the lock, and notifies the threads that this hold has woken.
 * Every hold that may add work must end here.
 */
export function unlockAndNotify(wakesHelper = true): void {
  if (wakesHelper && Chain.size[POOL + Pool.readyQueue] > 0) wakeHelper();
  if (lacksMonitor()) appointMonitor();
  if (toNotify.length === 0) return unlock();
  // Stay inside the guard until all are notified: stopping this thread in between would lose their wake-ups.
  enterLibrary();
  unlock();
  while (toNotify.length > 0) Atomics.notify(Worker.sleepState, toNotify.pop()!);
  leaveLibrary();
}

/** Takes a fenced thread out of the pool. If it is parked it wakes, finds itself fenced, and ends. Under the lock. */
export function removeWorker(worker: Address): void {
  wake(worker);
  if (Pool.monitor[POOL] === worker) setMonitor(0);
  unlink(POOL + Pool.members, worker + Worker.member);
  // The thread may have been woken for a task, so pass that wake-up on.
  if (Chain.size[POOL + Pool.readyQueue] > 0) wakeHelper();
}
