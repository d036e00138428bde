/** What the engine knows of each thread, and of the pool as a whole. */

import { POOL } from "../memory/areas.ts";
import { Peer, PeerState } from "../memory/attachments.ts";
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

/**
 * A thread's record in the heap. The owner has one too. Any thread may touch a field under the lock, unless its comment
 * says otherwise.
 */
export const Worker = struct({
  /** Its link in `Pool.idle`. */
  idle: Link,
  /** Its link in `Pool.members`. */
  member: Link,
  /** 0 for the owner. A replacement thread takes over the index. */
  index: "int",
  /** Never reused, unlike `index`. */
  threadId: "int",
  /** Written under the lock. Its own thread also reads it atomically without. See the README beside this file. */
  sleepState: "int",
  /** Set under the lock to request maintenance. Its own thread clears it atomically, without the lock. */
  needsMaintenance: "int",
  /** Tasks that no other thread may run. */
  readyQueue: Chain,
  /** The one graph queue in a pool thread's `readyQueue`. It holds the tasks of every graph. */
  pinned: GraphQueue,
  /** The jobs that occupy the thread. */
  jobs: Chain,
  /** The jobs that only await a promise. */
  asyncJobs: Chain,
  /** Async jobs that the watchdog has abandoned, and whose bodies may still be running. */
  abandonedJobs: Chain,
  /** Its state in the exchange of attachments: see `memory/attachments.ts`. */
  peer: Peer,
  /** How many nodes with `state` are pinned or offered to the thread. */
  pins: "int",
  /** Set if the thread did not take async work that was left to it in time. Others skip it until it opens a job. */
  missedHandoff: "int",
  /** Set once the owner has decided to replace the thread. */
  isStale: "int",
  /** When the thread was found to have modules that it cannot import afresh, or 0. */
  staleAt: "float",
  /** Set once a retiring thread has saved its nodes' `state`. */
  hasSavedStates: "int",
  /** When the owner last knew a retiring thread to be responsive. */
  answeredAt: "float",
  /** How many of the owner's requests (`requests.ts`) the thread has yet to receive. It does not block until it has. */
  pendingRequests: "int",
  /** How many `Hold` records it has. Each stands for wait reservations, and so for work in a timer or I/O callback. */
  holds: "int",
  /**
   * The guard word, which the owner also writes: see `memory/guard.ts`. The thread writes the fields from here on
   * without the lock, so they are kept a cache line away from `sleepState`.
   */
  guard: Word,
  /** Set atomically once the thread has attached to the heap. */
  booted: "int",
  /** Set once the thread has opened a job. */
  hasWorked: "int",
  /** A bit for each module that the thread has failed to import. Atomic. */
  failedImports: "int",
  cache: Cache,
});

/** The pool's one record. Any thread may touch it under the lock. Fields that seldom change are also read without. */
export const Pool = struct({
  /** Tasks that any pool thread may run. */
  readyQueue: Chain,
  /** The pool threads that are not `AWAKE`, in the order in which they will be woken. */
  idle: Chain,
  /** Every living worker, the owner's included. */
  members: Chain,
  /** The owner's worker. */
  owner: "int",
  /** How many pool threads there may be. */
  size: "int",
  /** How many of those have yet to be started. */
  unstarted: "int",
  /** How many threads in all there is work for, or 0 once the owner has started that many. */
  wanted: "int",
  cores: "int",
  /** Set once the owner has begun to start threads. */
  started: "int",
  /** Set when there are no pool threads, nor will be. */
  ownerRunsPool: "int",
  /** A `StallCheck` bit for each check that is wanted. */
  stallChecks: "int",
  /** The idle pool thread that runs stall checks on a timer, or 0. */
  monitor: "int",
  /** Whether there is a monitor with no other work. The owner reads this without the lock. */
  monitorIsIdle: "int",
  /** An `OwnerWake`: see `sleep.ts`. */
  ownerWake: "int",
  /** Set once a task has been claimed from the pool's ready queue. */
  hasClaimed: "int",
  /** Atomic. Set when the owner should read its clock: see `isOwnerLate`. */
  ownerMustLook: "int",
  /** If not 0, overrides the batch size that `engine/sizing.ts` would choose. */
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

/** This thread's `Worker` record. */
export let thisWorker: Address = 0;

/** Allocates a worker, adds it to the pool and returns it. Under the lock, or before there is a second thread. */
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

/** The workers of the owner and of all living pool threads. Under the lock. */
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

/**
 * Counts the thread's async jobs and holds, whose code may run while its loop sleeps. Under the lock, as is the rest of
 * this file.
 */
export function asyncWorkOf(worker: Address): number {
  return Chain.size[worker + Worker.asyncJobs] + Worker.holds[worker];
}

/** Whether a thread has work that it alone can finish. */
export function hasOpenWork(worker: Address): boolean {
  return asyncWorkOf(worker) + Chain.size[worker + Worker.jobs] > 0;
}

/** Whether the thread is stale or has an abandoned job, and so is to be replaced once its other work is done. */
export function isRetiring(worker: Address): boolean {
  return Chain.size[worker + Worker.abandonedJobs] + Worker.isStale[worker] > 0;
}

/** Whether the thread lacks attachments, without which it can read no new message. */
export function isBehind(worker: Address): boolean {
  return Peer.state[worker + Worker.peer] !== PeerState.current;
}

/**
 * Whether the thread may take tasks from the pool's ready queue. A stale thread never may. Any other retiring thread
 * may only if all are retiring and it has open work, which might be waiting for those tasks.
 */
export function servesPool(worker: Address): boolean {
  if (worker === ownerWorker()) return Pool.ownerRunsPool[POOL] === 1;
  if (isBehind(worker) || Worker.isStale[worker] === 1) return false;
  return !isRetiring(worker) ||
    (hasOpenWork(worker) && workers().every((other) => other === ownerWorker() || isRetiring(other)));
}
