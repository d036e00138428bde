/** What the engine knows of each thread, and of the pool as a whole. */

import { POOL } from "../memory/areas.ts";
import { Peer, Standing } from "../memory/attachments.ts";
import { Cache, useCache } from "../memory/cache.ts";
import { append, Chain, Link, members } from "../memory/chain.ts";
import { useGuard } from "../memory/guard.ts";
import { allocate, bytesInUse } from "../memory/heap.ts";
import { locked } from "../memory/lock.ts";
import { type Address, struct, Word, WORD_BYTES } from "../memory/struct.ts";
import type { Reservation } from "../runtime/reservation.ts";
import type { Setting } from "../runtime/setting.ts";
import { bootData, type Port } from "../runtime/threads.ts";
import { Line } from "./tasks.ts";

/** A thread's record. Fields are under the lock unless they say otherwise. */
export const Seat = struct({
  idle: Link,
  member: Link,
  /** The owner is 0. A replacement takes over the index, but never the `thread` id. */
  index: "int",
  thread: "int",
  /** Written under the lock and read atomically by the seat's thread. See the README beside this file. */
  bell: "int",
  /** Set under the lock when the thread has chores other than tasks. That thread clears it atomically. */
  nudged: "int",
  /** Tasks that no other thread may run. Those of a pool thread all stand in the line `pinned`. */
  lane: Chain,
  pinned: Line,
  /** The jobs that hold the thread, those that merely await a promise, and flights that were given up and go on. */
  jobs: Chain,
  flights: Chain,
  strays: Chain,
  peer: Peer,
  /** How many nodes with `state` it has, or is offered. */
  pins: "int",
  /** Set while other threads have tired of leaving work to it. */
  lags: "int",
  /** Set once the owner is sure to replace it, and if that is for modules that it cannot import afresh, when. */
  isStale: "int",
  staleAt: "float",
  /** For a retiring thread: set once it has handed over its nodes' `state`, and when the owner last knew it to answer. */
  hasPacked: "int",
  answeredAt: "float",
  /** How many of the owner's questions it has yet to hear. It does not block while there are any. */
  questions: "int",
  /** How many wait reservations it has, each for work in a timer or I/O callback. */
  holds: "int",
  /** From here on, written by the seat's thread without the lock, and so a cache line away from the bell. */
  guard: Word,
  booted: "int",
  hasWorked: "int",
  /** A bit for each module that it has failed to import. It is atomic. */
  failedImports: "int",
  cache: Cache,
});

export const Pool = struct({
  /** Tasks that any pool thread may run. */
  lane: Chain,
  idle: Chain,
  members: Chain,
  owner: "int",
  size: "int",
  /** How many of its threads have yet to be started, and until the owner has seen to it, how many in all there is work for. */
  unstarted: "int",
  wanted: "int",
  cores: "int",
  started: "int",
  /** Set when there are no pool threads, nor will be. */
  ownerRunsPool: "int",
  /** The `Patrol`s that are wanted, and the idle thread that makes the sentry's. */
  patrols: "int",
  sentry: "int",
  /** Whether there is a sentry with nothing else in hand. The owner reads this without the lock. */
  sentryIsSure: "int",
  /** A `Doze`. */
  doze: "int",
  /** Counts the tasks taken from its lane. It wraps. */
  claims: "int",
  /** The node that has the pool to itself, and for how long it has: see `engine/tenure.ts`. */
  tenant: "int",
  tenureMs: "float",
  forcedRun: "int",
});

/** What a pool thread starts with. */
export interface Boot {
  readonly heap: Reservation;
  readonly seat: Address;
  readonly port: Port;
  readonly setting: Setting;
  readonly wallShift: number;
  /** Set by the copy of the library that serves this thread, should a body import a second one. */
  taken?: boolean;
}

/**
 * False inside a pool thread. A program whose bodies are in its main file, or that is bundled, puts its top-level work
 * under `if (isMain)`, because every pool thread imports that file.
 */
export const isMain: boolean = bootData === undefined;

/** This thread's seat. */
export let here: Address = 0;

/** Under the lock, or before there is a second thread. */
export function addSeat(index: number, thread: number): Address {
  const seat = allocate(Seat.words);
  Seat.index[seat] = index;
  Seat.thread[seat] = thread;
  append(POOL + Pool.members, seat + Seat.member);
  return seat;
}

export function takeSeat(seat: Address): void {
  here = seat;
  useCache(seat + Seat.cache);
  if (!isMain) useGuard(seat + Seat.guard);
}

export function ownerSeat(): Address {
  return Pool.owner[POOL];
}

/** The seats of the owner and of all living pool threads. Under the lock. */
export function seats(): Address[] {
  return members(POOL + Pool.members, Seat.member);
}

/** The bytes of the heap that hold something. Exact only while no thread is storing a value. */
export function heapBytesInUse(): number {
  return locked(() =>
    seats().reduce((bytes, seat) => bytes - Cache.stockWords[seat + Seat.cache] * WORD_BYTES, bytesInUse())
  );
}

/** 0 on the owner, and from 1 to the number of threads on a pool thread. No two running threads have the same. */
export function currentThreadIndex(): number {
  return isMain ? 0 : Seat.index[here];
}

/** The error for work that belongs on the owner. */
export function ownerOnlyError(action: string): Error {
  return new Error(
    `Cannot ${action} inside a pool thread. Every pool thread imports the module of a threaded body: ` +
      `put that module's top-level work under \`if (isMain) { ... }\``,
  );
}

/** How many pieces of work the thread has whose code may run while its loop sleeps. Under the lock, like the rest. */
export function flightsOf(seat: Address): number {
  return Chain.size[seat + Seat.flights] + Seat.holds[seat];
}

/** Whether a thread has work that it alone can finish. */
export function hasWorkInHand(seat: Address): boolean {
  return flightsOf(seat) + Chain.size[seat + Seat.jobs] > 0;
}

/** A thread that is stale, or has a body that was given up, is replaced as soon as it has no other work in hand. */
export function isRetiring(seat: Address): boolean {
  return Chain.size[seat + Seat.strays] + Seat.isStale[seat] > 0;
}

/** Whether the thread lacks attachments, without which it can read no new message. */
export function isBehind(seat: Address): boolean {
  return Peer.standing[seat + Seat.peer] !== Standing.current;
}

/** A retiring thread takes more only if no other can, and its work in hand might wait for that. A stale one never does. */
export function servesPool(seat: Address): boolean {
  if (seat === ownerSeat()) return Pool.ownerRunsPool[POOL] === 1;
  if (isBehind(seat) || Seat.isStale[seat] === 1) return false;
  return !isRetiring(seat) ||
    (hasWorkInHand(seat) && seats().every((other) => other === ownerSeat() || isRetiring(other)));
}
