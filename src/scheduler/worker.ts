/** What the engine knows of each thread, and of the pool as a whole. */

import { POOL } from "../memory/areas.ts";
import { Peer, Standing } from "../memory/attachments.ts";
import { Cache, useCache } from "../memory/cache.ts";
import { append, Chain, Link, members } from "../memory/chain.ts";
import { useGuard } from "../memory/guard.ts";
import { allocate, bytesInUse } from "../memory/heap.ts";
import { locked } from "../memory/lock.ts";
import { type Address, struct, Word, WORD_BYTES } from "../memory/struct.ts";
import type { Setting } from "../modules/setting.ts";
import type { Reservation } from "../runtime/reservation.ts";
import { isMain, type Port } from "../runtime/threads.ts";
import { GraphQueue } from "./tasks.ts";

/** A thread's record. Fields are under the lock unless they say otherwise. */
export const Worker = struct({
  idle: Link,
  member: Link,
  /** The owner is 0. A replacement takes over the index, but never the `thread` id. */
  index: "int",
  threadId: "int",
  /** Written under the lock and read atomically by the seat's thread. See the README beside this file. */
  sleepState: "int",
  /** Set under the lock when the thread has chores other than tasks. That thread clears it atomically. */
  needsMaintenance: "int",
  /** Tasks that no other thread may run. Those of a pool thread all stand in the line `pinned`. */
  readyQueue: Chain,
  pinned: GraphQueue,
  /** The jobs that hold the thread, those that merely await a promise, and flights that were given up and go on. */
  jobs: Chain,
  asyncJobs: Chain,
  abandonedJobs: Chain,
  peer: Peer,
  /** How many nodes with `state` it has, or is offered. */
  pins: "int",
  /** Set while other threads have tired of leaving work to it. */
  lags: "int",
  /** Set once the owner is sure to replace it, and if that is for modules that it cannot import afresh, when. */
  isStale: "int",
  staleAt: "float",
  /** For a retiring thread: set once it has handed over its nodes' `state`, and when the owner last knew it to answer. */
  hasSavedStates: "int",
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
  readyQueue: Chain,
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
  stallChecks: "int",
  monitor: "int",
  /** Whether there is a sentry with nothing else in hand. The owner reads this without the lock. */
  monitorIsIdle: "int",
  /** A `Doze`. */
  ownerWake: "int",
  /** Set once a task has been taken from its ready queue. */
  hasClaimed: "int",
  /** The node that has the pool to itself, and for how long it has: see `engine/tenure.ts`. */
  tenant: "int",
  tenureMs: "float",
  forcedBatchSize: "int",
});

/** What a pool thread starts with. */
export interface Boot {
  readonly heap: Reservation;
  readonly worker: Address;
  readonly port: Port;
  readonly setting: Setting;
  readonly wallShift: number;
  /** Set by the copy of the library that serves this thread, should a body import a second one. */
  taken?: boolean;
}

/** This thread's seat. */
export let thisWorker: Address = 0;

/** Under the lock, or before there is a second thread. */
export function addWorker(index: number, threadId: number): Address {
  const worker = allocate(Worker.words);
  Worker.index[worker] = index;
  Worker.threadId[worker] = threadId;
  append(POOL + Pool.members, worker + Worker.member);
  return worker;
}

export function becomeWorker(worker: Address): void {
  thisWorker = worker;
  useCache(worker + Worker.cache);
  if (!isMain) useGuard(worker + Worker.guard);
}

export function ownerWorker(): Address {
  return Pool.owner[POOL];
}

/** The seats of the owner and of all living pool threads. Under the lock. */
export function workers(): Address[] {
  return members(POOL + Pool.members, Worker.member);
}

/** The bytes of the heap that hold something. Exact only while no thread is storing a value. */
export function heapBytesInUse(): number {
  return locked(() =>
    workers().reduce((bytes, worker) => bytes - Cache.stockWords[worker + Worker.cache] * WORD_BYTES, bytesInUse())
  );
}

/** 0 on the owner, and from 1 to the number of threads on a pool thread. No two running threads have the same. */
export function currentThreadIndex(): number {
  return isMain ? 0 : Worker.index[thisWorker];
}

/** The error for work that belongs on the owner. */
export function ownerOnlyError(action: string): Error {
  return new Error(
    `Cannot ${action} inside a pool thread. Every pool thread imports the module of a threaded body: ` +
      `put that module's top-level work under \`if (isMain) { ... }\``,
  );
}

/** How many pieces of work the thread has whose code may run while its loop sleeps. Under the lock, like the rest. */
export function asyncWorkOf(worker: Address): number {
  return Chain.size[worker + Worker.asyncJobs] + Worker.holds[worker];
}

/** Whether a thread has work that it alone can finish. */
export function hasOpenWork(worker: Address): boolean {
  return asyncWorkOf(worker) + Chain.size[worker + Worker.jobs] > 0;
}

/** A thread that is stale, or has a body that was given up, is replaced as soon as it has no other work in hand. */
export function isRetiring(worker: Address): boolean {
  return Chain.size[worker + Worker.abandonedJobs] + Worker.isStale[worker] > 0;
}

/** Whether the thread lacks attachments, without which it can read no new message. */
export function isBehind(worker: Address): boolean {
  return Peer.standing[worker + Worker.peer] !== Standing.current;
}

/** A retiring thread takes more only if no other can, and its work in hand might wait for that. A stale one never does. */
export function servesPool(worker: Address): boolean {
  if (worker === ownerWorker()) return Pool.ownerRunsPool[POOL] === 1;
  if (isBehind(worker) || Worker.isStale[worker] === 1) return false;
  return !isRetiring(worker) ||
    (hasOpenWork(worker) && workers().every((other) => other === ownerWorker() || isRetiring(other)));
}
