/** The owner's side of the pool: it starts threads, and replaces those that die or will not stop. */

import { POOL } from "../memory/areas.ts";
import { admitPeer } from "../memory/attachments.ts";
import { fence } from "../memory/guard.ts";
import { lock, lockBreakage, locked, unlessPoisoned } from "../memory/lock.ts";
import type { Address } from "../memory/struct.ts";
import { toolPhrase } from "../modules/records.ts";
import { currentSetting } from "../modules/setting.ts";
import { textOf } from "../runtime/describe.ts";
import { gracePeriods } from "../runtime/grace_periods.ts";
import {
  afterTurn,
  backgroundTimeout,
  foregroundTimeout,
  settlesWithin,
  wallShift,
  warn,
  warnOnce,
} from "../runtime/host.ts";
import type { Reservation } from "../runtime/reservation.ts";
import { STARTS_AT_ONCE, startThread, stopThread, type ThreadHandle } from "../runtime/threads.ts";
import { updateKeepAlive } from "./owner_loop.ts";
import { dismiss, receiveReply } from "./requests.ts";
import { requestMaintenance, unlockAndNotify } from "./sleep.ts";
import { work } from "./work.ts";
import { addWorker, type Boot, ownerWorker, Pool, Worker } from "./worker.ts";

export interface PoolThread {
  /** Never reused. */
  readonly id: number;
  /** Its place in the pool, from 1. A replacement thread takes it over. */
  readonly index: number;
  readonly worker: Address;
  readonly handle: ThreadHandle;
  readonly exit: Promise<void>;
  hasExited: boolean;
  /** Why the thread is being abandoned, once it is. */
  abandonCause?: Error;
}

/** What a supervisor asks of its pool. */
export interface SupervisorHooks {
  /** The module that a thread starts from. */
  entry(): string | undefined;
  requiresThreads(): boolean;
  /** Marks the heap as unusable, as it may be half changed. */
  poison(cause: Error): void;
}

let lastThreadId = 0;

/** Owns the pool threads for one lifetime of the heap. Owner only. */
export class Supervisor {
  /** Why threaded bodies cannot run, if threads start here but none survives its start. */
  failure: Error | undefined;
  readonly #threads = new Map<Address, PoolThread>();
  #heap: Reservation;
  readonly #hooks: SupervisorHooks;
  /** The largest count that `growTo` has acted on. */
  #count = 0;
  #stopped = false;
  #anyCameOnline = false;
  #cancelStartCheck: (() => void) | undefined;

  constructor(heap: Reservation, hooks: SupervisorHooks) {
    this.#heap = heap;
    this.#hooks = hooks;
  }

  get threads(): PoolThread[] {
    return [...this.#threads.values()];
  }

  threadAt(worker: Address): PoolThread | undefined {
    return this.#threads.get(worker);
  }

  /** Starts threads until `count` have been started, not counting replacements. */
  growTo(count: number): void {
    const first = this.#count + 1;
    if (count < first || this.#stopped || Pool.ownerRunsPool[POOL] === 1) return;
    this.#count = count;
    lock();
    Pool.started[POOL] = 1;
    Pool.unstarted[POOL] = Pool.size[POOL] - count;
    // `wanted` is how many threads there is work for. Clear that request if this meets it.
    if (Pool.wanted[POOL] <= count) Pool.wanted[POOL] = 0;
    requestMaintenance(ownerWorker());
    unlockAndNotify();
    if (!this.#hooks.entry()) {
      return this.#fail(new Error("import.meta.url is missing, as it is in a bundle that is not an ES module"));
    }
    this.#spawnFrom(first, count);
    if (first > 1 || this.#threads.size === 0) return;
    // A host `Worker` without a thread id may be a stub that never runs, so it gets less time to start.
    const ms = this.threads[0].handle.threadId! > 0 ? gracePeriods.slowStart : gracePeriods.doubtfulStart;
    // Check a turn after the timer, so that an owner that was blocked first handles its threads' pending events.
    this.#cancelStartCheck = backgroundTimeout(() => afterTurn(() => this.#checkStarted(ms)), ms);
  }

  /**
   * Abandons a worker's thread, and replaces it. `fence` first bars the thread from beginning any change to shared
   * memory, which races with its beginning one: see `memory/guard.ts`. If no change is under way, the thread is
   * replaced now. If one is, this tries again later. If the thread died during one, the heap is poisoned.
   */
  abandon(worker: Address, cause: Error): void {
    const thread = this.#threads.get(worker);
    if (thread === undefined || this.#stopped) return;
    thread.abandonCause ??= cause;
    if (fence(worker + Worker.guard)) unlessPoisoned(() => this.#replace(thread, thread.abandonCause!));
    else if (thread.hasExited) this.#hooks.poison(lockBreakage() ?? thread.abandonCause);
    else foregroundTimeout(() => this.#threads.get(worker) === thread && this.abandon(worker, cause), 0);
  }

  /** Ends every thread, wherever it is. The heap must not be used again. */
  async stop(cause: Error): Promise<void> {
    this.#stopped = true;
    this.#cancelStartCheck?.();
    // Whatever still refers to this object must not keep the heap.
    this.#heap = new ArrayBuffer(0);
    const threads = this.threads;
    this.#threads.clear();
    for (const { worker, handle } of threads) {
      fence(worker + Worker.guard);
      dismiss(handle, cause);
      stopThread(handle);
    }
    if (threads.length > 0) await settlesWithin(Promise.all(threads.map(({ exit }) => exit)), gracePeriods.exit);
  }

  /** Starts the threads from index `first` to `count`. After `STARTS_AT_ONCE`, it starts one per timer callback. */
  #spawnFrom(first: number, count: number): void {
    for (let index = first; index <= count && !this.#stopped && !this.failure && this.#spawn(index); index++) {
      if (index >= STARTS_AT_ONCE) {
        return void backgroundTimeout(() => unlessPoisoned(() => this.#spawnFrom(index + 1, count)), 0);
      }
    }
  }

  /** Starts one thread. Returns false if the host refuses. */
  #spawn(index: number): boolean {
    const id = ++lastThreadId;
    const [worker, port] = locked(() => {
      const worker = addWorker(index, id);
      return [worker, admitPeer(worker + Worker.peer)] as const;
    });
    const died = (how: string, options?: ErrorOptions): void => {
      // The thread may have been removed already, and its worker's address reused for another.
      if (this.#threads.get(worker)?.id !== id) return;
      this.abandon(worker, new Error(`Pool thread ${index} died: ${how}`, options));
    };
    let exited: () => void;
    const exit = new Promise<void>((resolve) => exited = resolve);
    try {
      const boot: Boot = { heap: this.#heap, worker, port, setting: currentSetting(), wallShift: wallShift() };
      const handle = startThread(this.#hooks.entry()!, boot, [port], {
        online: () => this.#anyCameOnline = true,
        message: (posted) => {
          receiveReply(posted);
          if (!this.#stopped) updateKeepAlive();
        },
        error: (cause) => died(textOf(cause), { cause }),
        exit: (code) => {
          thread.hasExited = true;
          died(`it exited with code ${code}`);
          if (!this.#stopped) unlessPoisoned(() => work.freeWorker(worker));
          exited();
        },
      });
      const thread: PoolThread = { id, index, worker, handle, exit, hasExited: false };
      this.#threads.set(worker, thread);
      return true;
    } catch (error) {
      work.recover(worker, new Error(textOf(error)));
      work.freeWorker(worker);
      if (this.#threads.size > 0) warn(`Pool thread ${index} could not be started: ${textOf(error)}`);
      else this.#runOnOwner(textOf(error));
      return false;
    }
  }

  #replace(thread: PoolThread, cause: Error): void {
    // `isStale` means that the owner chose to replace the thread. Any other thread that never took a job is taken to
    // have died while starting, and its replacement would die the same way.
    const shouldRespawn = Worker.hasWorked[thread.worker] === 1 || Worker.isStale[thread.worker] === 1;
    this.#remove(thread, cause);
    if (shouldRespawn) this.#spawn(thread.index);
    else if (this.#threads.size === 0) this.#fail(cause);
    updateKeepAlive();
  }

  #remove(thread: PoolThread, cause: Error): void {
    this.#threads.delete(thread.worker);
    work.recover(thread.worker, cause);
    dismiss(thread.handle, cause);
    if (!thread.hasExited) stopThread(thread.handle);
  }

  /** Falls back to the owner if no thread has started within `ms`, as on a host whose `Worker` is a stub. */
  #checkStarted(ms: number): void {
    const { threads } = this;
    if (
      this.#anyCameOnline || threads.length === 0 || threads.some(({ worker }) => Atomics.load(Worker.booted, worker))
    ) {
      return;
    }
    const reason = `no thread answered within ${ms / 1000} seconds`;
    for (const thread of threads) if (fence(thread.worker + Worker.guard)) this.#remove(thread, new Error(reason));
    if (this.#threads.size === 0) this.#runOnOwner(reason);
  }

  #runOnOwner(reason: string): void {
    if (this.#hooks.requiresThreads()) return this.#fail(new Error(reason), "Or turn off requireThreads");
    warnOnce(oneThreadText(reason));
    Pool.size[POOL] = 0;
    this.#handPoolToOwner();
  }

  /** Records that threads cannot start. The owner then takes the pool's tasks, but only to fail them. */
  #fail(cause: Error, lastResort = "Or run without threads, with configure({ threads: 0 })"): void {
    const entry = this.#hooks.entry() ?? "the library";
    this.failure = new Error(
      `The pool's threads cannot start${toolPhrase()}: ${cause.message}. Each must be able to import ${entry}: ` +
        "bundle with @millrace/flow/plugin and keep its output together, or bundle as an ES module and keep " +
        `top-level work under \`if (isMain)\`. On Deno pass --allow-read. ${lastResort}`,
      { cause },
    );
    this.#handPoolToOwner();
  }

  #handPoolToOwner(): void {
    lock();
    Pool.ownerRunsPool[POOL] = 1;
    Pool.unstarted[POOL] = Pool.wanted[POOL] = 0;
    unlockAndNotify();
  }
}

export function oneThreadText(reason: string): string {
  return `Threads cannot be started here (${reason}), so all bodies run on this one. Choose that with { threads: 0 }`;
}
