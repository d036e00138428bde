/** All that the scheduler knows of graphs. The entry file supplies it. */

import type { Address } from "../memory/struct.ts";

/** Why `Work.drain` returned: no task was left, the event loop needs a turn, or the thread must await this promise. */
export type Pause = "empty" | "yield" | Promise<unknown>;

export interface Work {
  /** Runs this thread's tasks until none is left or `deadline` has passed. */
  drain(deadline: number): Pause;
  /** Does the work that is not a task, such as firing abort signals, and clears the thread's maintenance request. */
  maintain(deadline: number): void;
  /** Preempts other threads' stalled batches. Turns this thread's `StallCheck` off if nothing is left to check. */
  checkStalls(): void;
}

export interface PoolWork extends Work {
  /**
   * Work stealing: makes ready, if it can, messages that another thread has claimed but not started. Under the lock.
   */
  steal(): void;
}

export interface OwnerWork extends Work {
  /** Whether the process must stay alive. */
  isPending(): boolean;
  /** Whether the pool will need the owner again so soon that the owner should poll, not sleep. Under the lock. */
  isPoolStarving(): boolean;
  /** Takes a fenced thread out of the pool, and takes back its messages, slots and reservations. */
  recover(worker: Address, cause: Error): void;
  /** Frees the memory that a recovered thread could still have written to. Call it once the thread has exited. */
  freeWorker(worker: Address): void;
  /** Fails every graph without touching the heap, which is about to be discarded. */
  poison(error: Error): void;
}

/** How long a thread works before its event loop gets a turn. */
export const SLICE_MS = 4;

/** How long a batch may stall before another thread preempts it, and how long the owner's wake-up may be deferred. */
export const STALL_CHECK_MS = 5;

export let work: OwnerWork;

export function useWork(implementation: OwnerWork): void {
  work = implementation;
}
