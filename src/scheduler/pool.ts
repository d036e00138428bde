/** The one heap and pool that all graphs share: their size, their start on first need, and their end. Owner only. */

import { POOL } from "../memory/areas.ts";
import { joinPeers } from "../memory/attachments.ts";
import { formatHeap } from "../memory/heap.ts";
import { onLostLock, PoisonError } from "../memory/lock.ts";
import { attach } from "../memory/struct.ts";
import { bundleEntry } from "../modules/records.ts";
import { retireEarlierCopies } from "../modules/test_runners.ts";
import { checkBoolean, checkInteger } from "../runtime/describe.ts";
import { afterTurn, availableParallelism, collectSharedGarbage, isEdge, keepAlive, warnOnce } from "../runtime/host.ts";
import { checkOptions } from "../runtime/options.ts";
import { reserveHeap } from "../runtime/reservation.ts";
import { hasThreads, isMain } from "../runtime/threads.ts";
import { OwnerLoop } from "./owner_loop.ts";
import { oneThreadText, Supervisor } from "./supervisor.ts";
import { work } from "./work.ts";
import { addWorker, becomeWorker, Pool, thisWorker, Worker } from "./worker.ts";

const MEBIBYTE = 2 ** 20;
const MAX_THREADS = 256;
const MEMORY = { least: MEBIBYTE, most: 2048 * MEBIBYTE, usual: 1024 * MEBIBYTE, atTheEdge: 32 * MEBIBYTE };

/** Options of {@linkcode configure}. */
export interface PoolOptions {
  /** Pool threads, from 0 to 256. With 0, everything runs on the owner. Default: the available parallelism. */
  threads?: number;
  /**
   * Bytes of shared heap, from 1 MiB to 2 GiB. Pages cost nothing until used. Default: 1 GiB, or 32 MiB at the edge.
   */
  memory?: number;
  /** Makes it an error when threaded bodies cannot run on threads. Default: they run on the owner, with a warning. */
  requireThreads?: boolean;
  /**
   * Has the owner run the threaded bodies of flows and algorithms too, so that short jobs need no thread. It gives its
   * event loop a turn every few milliseconds. Default: `false`.
   */
  ownerWorks?: boolean;
}

export interface RunningPool {
  readonly supervisor: Supervisor;
  readonly loop: OwnerLoop;
}

let settings = withDefaults({});
let wantsNoThreads = false;
let entryUrl: string | undefined;
let stopping: Promise<void> | undefined;
let teardown: () => Promise<void>;

/** The running engine, if any. Its identity tells one lifetime of the heap from the next. */
export let pool: RunningPool | undefined;

/** Sets the module that a pool thread starts from, and what `shutdown` must do while the pool still runs. */
export function wirePool(url: string | undefined, beforeShutdown: () => Promise<void>): void {
  entryUrl = url;
  teardown = beforeShutdown;
}

/**
 * Sizes the pool. Call it before the first graph or thread-local value, or after {@linkcode shutdown}. An option that
 * is left out takes its default. Inside a pool thread it does nothing.
 */
export function configure(options: PoolOptions): void {
  const action = "configure the pool";
  checkOptions(action, options, ["threads", "memory", "requireThreads", "ownerWorks"]);
  const { threads, memory, requireThreads = false } = options;
  if (threads !== undefined) checkInteger(action, "threads", threads, 0, MAX_THREADS);
  if (memory !== undefined) checkInteger(action, "memory, in bytes,", memory, MEMORY.least, MEMORY.most);
  checkBoolean(action, "requireThreads", requireThreads);
  checkBoolean(action, "ownerWorks", options.ownerWorks);
  const wanted = withDefaults(options);
  if (requireThreads && (wanted.threads === 0 || (pool && Pool.size[POOL] === 0))) {
    throw new Error(
      `Cannot ${action} with requireThreads as ${threads === 0 ? "threads is 0" : "this host has no threads"}`,
    );
  }
  if (pool && (wanted.threads !== settings.threads || wanted.memory !== settings.memory)) {
    throw new Error(
      "Cannot configure the pool as it is in use: call configure() before the first graph or thread-local value, " +
        "or after `await shutdown()`",
    );
  }
  settings = wanted;
  wantsNoThreads = threads === 0;
}

export function requiresThreads(): boolean {
  return settings.requireThreads;
}

export function ownerWorksByDefault(): boolean {
  return settings.ownerWorks;
}

/** How many threads share a job: those of the pool, or else the owner. */
export function threadCount(): number {
  return Math.max(1, maxConcurrency() - 1);
}

/** How many threads may run bodies: those of the pool, and the owner. */
export function maxConcurrency(): number {
  return (pool || !isMain ? Pool.size[POOL] : settings.threads) + 1;
}

/** Returns the running pool, first creating its heap if there is none. Starts no threads. */
export function startPool(): RunningPool {
  if (pool) return pool;
  assertNotStopping();
  retireEarlierCopies(() => work.isPending() || shutdown().catch(() => {}));
  const { threads, memory } = settings;
  const heap = reserveHeap(memory, threads > 0);
  attach(heap);
  formatHeap(memory, threads);
  Pool.size[POOL] = Pool.unstarted[POOL] = threads;
  Pool.ownerMustLook[POOL] = 1;
  Pool.cores[POOL] = availableParallelism();
  Pool.ownerRunsPool[POOL] = threads === 0 ? 1 : 0;
  becomeWorker(Pool.owner[POOL] = addWorker(0, 0));
  joinPeers(thisWorker + Worker.peer, thisWorker + Worker.peer);
  onLostLock(poison);
  const supervisor = new Supervisor(heap, { entry: () => bundleEntry ?? entryUrl, requiresThreads, poison });
  return pool = { supervisor, loop: new OwnerLoop() };
}

/** Starts threads until `count` have been started, or by default all. Does not wait for them. Not under the lock. */
export function startThreads(count: number = MAX_THREADS): void {
  const { supervisor } = startPool();
  if (!hasThreads && !isEdge && !wantsNoThreads) warnOnce(oneThreadText("it has no workers or no shared memory"));
  if (settings.threads === 0) return;
  supervisor.growTo(Math.min(count, settings.threads));
}

/** Starts as many threads as the engine has found work for. */
export function startWantedThreads(): void {
  startThreads(Pool.wanted[POOL]);
}

/** Whether a thread would start by running a whole bundled program, which may not be ready for that. */
export function wouldRerunProgram(): boolean {
  return bundleEntry === undefined && !/\/(dist\/(cjs\/)?core\.js|src\/entry\.ts)$/.test(entryUrl ?? "");
}

export function assertNotStopping(): void {
  if (stopping) throw new Error("Cannot use the pool while it is shutting down: await shutdown() first");
}

/**
 * Closes every graph, runs the disposers of thread-local values, stops the threads and gives up the heap. The next
 * graph starts a new pool. A process that is done exits without this. If a disposer throws, the pool still stops, and
 * the promise rejects.
 */
export function shutdown(): Promise<void> {
  if (!isMain) return Promise.reject(new Error("Cannot shut the pool down from inside one of its threads"));
  if (pool && !stopping) stopping = stop().finally(() => stopping = undefined);
  return stopping ?? Promise.resolve();
}

async function stop(): Promise<void> {
  try {
    await teardown();
  } finally {
    await discard(new Error("The pool was shut down"));
    attach(new ArrayBuffer(1024));
    collectSharedGarbage();
  }
}

async function discard(cause: Error): Promise<void> {
  const ended = pool;
  pool = undefined;
  ended?.loop.stop();
  keepAlive(false);
  await ended?.supervisor.stop(cause);
}

/**
 * Fails every graph and discards the heap, which may be half changed and cannot be trusted. Returns the error that the
 * graphs fail with. A new pool can start once the stack has unwound.
 */
function poison(cause: Error): PoisonError {
  const error = new PoisonError(
    `${cause.message}, inside the library. The shared heap was discarded: make new graphs to carry on`,
    { cause },
  );
  work.poison(error);
  discard(error);
  stopping ??= new Promise<void>(afterTurn).finally(() => stopping = undefined);
  return error;
}

function withDefaults(options: PoolOptions): Required<PoolOptions> {
  const memory = options.memory ?? (isEdge ? MEMORY.atTheEdge : MEMORY.usual);
  return {
    threads: hasThreads ? options.threads ?? Math.min(MAX_THREADS, availableParallelism()) : 0,
    memory: memory - memory % 8,
    requireThreads: options.requireThreads ?? false,
    ownerWorks: options.ownerWorks ?? false,
  };
}
