/** The steps of falling asleep and of waking. The README beside this file says why no wake-up is lost. */

import { POOL } from "../memory/areas.ts";
import { append, Chain, prepend, unlink } from "../memory/chain.ts";
import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import { unlock } from "../memory/lock.ts";
import type { Address } from "../memory/struct.ts";
import { here, isMain, ownerSeat, Pool, Seat, seats } from "./seat.ts";

const AWAKE = 0;
const WATCHING = 1;
const ASLEEP = 2;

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
 * and it goes first. Under the lock.
 */
export function joinIdle(): boolean {
  const first = Chain.head[IDLE];
  const spins = !hasFlights(here) && (first === 0 || Seat.bell[first] !== WATCHING);
  if (spins) prepend(IDLE, here);
  else append(IDLE, here);
  return spins;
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

/** Resolves when the bell may have changed. The event loop runs meanwhile. */
export async function park(): Promise<void> {
  await Atomics.waitAsync(Seat.bell, here, ASLEEP).value;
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
  if (was === ASLEEP && !(isMain && seat === here)) toRing.push(seat);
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
export function wakeHelper(): void {
  if (Pool.ownerRunsPool[POOL]) return wake(ownerSeat());
  for (let seat = Chain.head[IDLE]; seat !== 0; seat = Chain.head[IDLE]) {
    wake(seat);
    if (seat !== here && !hasFlights(seat)) return;
  }
}

/** Lets go of the lock, and wakes a thread if the pool has a task ready. Every hold that may add work ends here. */
export function unlockAndRing(): void {
  if (Chain.size[POOL + Pool.lane] > 0) wakeHelper();
  if (toRing.length === 0) return unlock();
  enterLibrary();
  unlock();
  while (toRing.length > 0) Atomics.notify(Seat.bell, toRing.pop()!);
  leaveLibrary();
}

/** Takes a fenced thread out of the pool. If it is parked it wakes, finds itself fenced, and ends. Under the lock. */
export function vacate(seat: Address): void {
  wake(seat);
  unlink(POOL + Pool.members, seat + Seat.member);
}

/** Whether a thread has jobs or reservations. If its loop is idle, their code may be running all the same. */
export function hasFlights(seat: Address): boolean {
  return Chain.size[seat + Seat.flights] + Chain.size[seat + Seat.jobs] + Seat.holds[seat] > 0;
}
