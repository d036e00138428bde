/** The steps of falling asleep and of waking. The README beside this file says why no wake-up is lost. */

import { POOL } from "../memory/areas.ts";
import { append, Chain, insertBefore, Link, prepend, unlink } from "../memory/chain.ts";
import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import { unlock } from "../memory/lock.ts";
import type { Address } from "../memory/struct.ts";
import { hasWorkInHand, here, isMain, isRetiring, ownerSeat, Pool, Seat, seats, servesPool } from "./seat.ts";

const AWAKE = 0;
const WATCHING = 1;
const ASLEEP = 2;

/** While the owner dozes, a thread that wakes it may put off the notification, which is then `owed`. */
const Doze = { none: 0, quiet: 1, owed: 2 } as const;

/** Who looks at open runs every `PATROL_MS`. The `slow` patrol is the owner's too, for jobs that are meant to be long. */
export const Patrol = { owner: 1, sentry: 2, slow: 4 } as const;

const IDLE: Address = POOL + Pool.idle;

/** Sleepers that this thread has marked awake, to be notified once it has let go of the lock. */
const toRing: Address[] = [];

let resumeOwner: () => void;

/** Sets how the owner's loop is resumed when the owner itself gives it work. */
export function onOwnWake(resume: () => void): void {
  resumeOwner = resume;
}

export function isAwake(): boolean {
  return Atomics.load(Seat.bell, here) === AWAKE;
}

/** Declares that this thread found no work, and watches its bell. Under the lock, in the same hold as the search. */
export function startWatching(): void {
  Atomics.store(Seat.bell, here, WATCHING);
}

/**
 * Puts a pool thread in line to be woken, and returns whether it is the one that should spin. One spinner is enough,
 * and it goes first, as the sentry goes last. It must not take a core from a thread that has work. Under the lock.
 */
export function joinIdle(): boolean {
  const first = Chain.head[IDLE];
  const spins = !hasWorkInHand(here) && spareCores() >= 0 && (first === 0 || Seat.bell[first] !== WATCHING);
  if (spins) prepend(IDLE, here);
  else if (first !== 0 && Chain.tail[IDLE] === Pool.sentry[POOL]) insertBefore(IDLE, here, Chain.tail[IDLE]);
  else append(IDLE, here);
  return spins;
}

/** How many pool threads are at work. Under the lock, like the next two. */
export function threadsAtWork(): number {
  return Pool.size[POOL] - Pool.unstarted[POOL] - Chain.size[IDLE];
}

/** Whether a pool thread is awake with nothing in hand, and so is about to search. */
export function isThreadOnItsWay(): boolean {
  return seats().some((seat) =>
    seat !== ownerSeat() && Seat.bell[seat] === AWAKE && Seat.hasWorked[seat] === 1 && isUnburdened(seat)
  );
}

/** The cores that neither they nor the owner are using. Below 0, some thread is waiting for one. */
export function spareCores(): number {
  return Pool.cores[POOL] - threadsAtWork() - (Seat.bell[ownerSeat()] === ASLEEP || isRingOwed() ? 0 : 1);
}

/** Declares that this thread will need a notification. False if it has been woken meanwhile. Under the lock. */
export function fallAsleep(): boolean {
  return Atomics.compareExchange(Seat.bell, here, WATCHING, ASLEEP) !== AWAKE;
}

/** Blocks for up to `ms`, and returns whether this thread is awake. */
export function nap(ms: number): boolean {
  Atomics.wait(Seat.bell, here, ASLEEP, ms);
  return isAwake();
}

/** Gives up the core for `ms`. The thread stays awake: it knows that there is work, and needs no wake-up. */
export function standBack(ms: number): void {
  Atomics.wait(Seat.bell, here, AWAKE, ms);
}

/** Resolves when the bell may have changed, with whether the event loop has run meanwhile. */
export async function park(): Promise<boolean> {
  const { async, value } = Atomics.waitAsync(Seat.bell, here, ASLEEP);
  await value;
  return async;
}

/** Ends this thread's `park`, which would otherwise hold a discarded heap for ever. */
export function unpark(): void {
  Atomics.notify(Seat.bell, here);
}

/** Under the lock. */
export function wake(seat: Address): void {
  // The owner may have been woken without a notification, and not have looked yet.
  if (isMain && seat === here) resumeOwner();
  if (Seat.bell[seat] === AWAKE) return;
  if (seat !== ownerSeat()) unlink(IDLE, seat);
  const was = Atomics.exchange(Seat.bell, seat, AWAKE);
  if (was !== ASLEEP || (isMain && seat === here)) return;
  if (seat === ownerSeat() && Pool.doze[POOL] !== Doze.none) Pool.doze[POOL] = Doze.owed;
  else toRing.push(seat);
}

/** The owner says whether a timer of its own will wake it soon in any case. Under the lock, like the next four. */
export function setDozing(dozes: boolean): void {
  Pool.doze[POOL] = dozes ? Doze.quiet : Doze.none;
}

export function isRingOwed(): boolean {
  return Pool.doze[POOL] === Doze.owed;
}

/** Gives the owner the notification that was put off. */
export function rouseOwner(): void {
  if (!isRingOwed()) return;
  Pool.doze[POOL] = Doze.none;
  toRing.push(ownerSeat());
}

/** Has these `patrols` begin, if they are not under way. */
export function requestPatrol(patrols: number): void {
  if ((patrols & ~Pool.patrols[POOL] & ~Patrol.sentry) !== 0) nudge(ownerSeat());
  Pool.patrols[POOL] |= patrols;
}

/** Whether a sentry is wanted, and there is none that can be counted on. */
function lacksSentry(): boolean {
  return Pool.sentryIsSure[POOL] === 0 && (Pool.patrols[POOL] & Patrol.sentry) !== 0;
}

/** Wakes a thread to see to its chores. Under the lock. */
export function nudge(seat: Address): void {
  Seat.nudged[seat] = 1;
  wake(seat);
}

export function nudgeAll(): void {
  for (const seat of seats()) nudge(seat);
}

/** Whether this thread has been nudged since it last asked. */
export function takeNudge(): boolean {
  return Atomics.exchange(Seat.nudged, here, 0) === 1;
}

/**
 * Wakes a thread for the pool's lane. One with async bodies may be deep in a continuation although its loop sleeps, so
 * it is woken but not counted on. Under the lock.
 */
function wakeHelper(): void {
  if (Pool.ownerRunsPool[POOL]) return wake(ownerSeat());
  for (let seat = Chain.head[IDLE], next: Address; seat !== 0; seat = next) {
    next = Link.next[seat];
    if (!servesPool(seat)) continue;
    wake(seat);
    if (seat !== here && !hasWorkInHand(seat)) return;
  }
}

/** Only such a thread is sure to hear its bell, or a timer, at once. */
function isUnburdened(seat: Address): boolean {
  return !hasWorkInHand(seat) && !isRetiring(seat);
}

/** Makes this thread, which has just fallen asleep, the sentry if one is wanted. Under the lock. */
export function volunteer(): void {
  const isNeeded = lacksSentry() && (Pool.sentry[POOL] === 0 || isUnburdened(here));
  if (isNeeded || Pool.sentry[POOL] === here) setSentry(here);
  if (Pool.sentry[POOL] !== here) return;
  unlink(IDLE, here);
  append(IDLE, here);
}

/** A thread that is still watching will volunteer by itself. */
function appointSentry(): void {
  let seat = Chain.tail[IDLE];
  while (seat !== 0 && !isUnburdened(seat)) seat = Link.previous[seat];
  if (seat === 0 && Pool.sentry[POOL] === 0) seat = Chain.tail[IDLE];
  if (seat === 0 || Seat.bell[seat] !== ASLEEP) return;
  setSentry(seat);
  wake(seat);
}

/** With 0, leaves the post empty. Under the lock. */
export function setSentry(seat: Address): void {
  Pool.sentry[POOL] = seat;
  Pool.sentryIsSure[POOL] = +(seat !== 0 && isUnburdened(seat));
}

/** Lets go of the lock, and wakes a thread if the pool has a task ready. Every hold that may add work ends here. */
export function unlockAndRing(wakesHelper = true): void {
  if (wakesHelper && Chain.size[POOL + Pool.lane] > 0) wakeHelper();
  if (lacksSentry()) appointSentry();
  if (toRing.length === 0) return unlock();
  enterLibrary();
  unlock();
  while (toRing.length > 0) Atomics.notify(Seat.bell, toRing.pop()!);
  leaveLibrary();
}

/** Whether the next helper is asleep, would have to fight for a core, and has the sentry's timer behind it. */
export function isHelpDear(): boolean {
  const [next, sentry] = [Chain.head[IDLE], Pool.sentry[POOL]];
  return next !== 0 && Pool.sentryIsSure[POOL] === 1 && Seat.bell[next] === ASLEEP && Seat.bell[sentry] === ASLEEP &&
    spareCores() <= 0;
}

/** Takes a fenced thread out of the pool. If it is parked it wakes, finds itself fenced, and ends. Under the lock. */
export function vacate(seat: Address): void {
  wake(seat);
  if (Pool.sentry[POOL] === seat) setSentry(0);
  unlink(POOL + Pool.members, seat + Seat.member);
  // It may have been woken for a task.
  if (Chain.size[POOL + Pool.lane] > 0) wakeHelper();
}
