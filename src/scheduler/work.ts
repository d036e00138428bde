/** All that the scheduler knows of graphs. The entry file supplies it. */

import type { Address } from "../memory/struct.ts";

/** Why `Work.drain` returned: no task was left, the event loop should get a turn first, or it awaits this promise. */
export type Pause = "empty" | "yield" | Promise<unknown>;

export interface Work {
  /** Runs this thread's tasks, until the clock passes `deadline` at the latest. */
  drain(deadline: number): Pause;
  /** Sees to whatever a nudge may have been for. */
  maintain(deadline: number): void;
  /** Makes this thread's round of the others' jobs, and takes its `Patrol` off duty if it finds nothing. */
  checkStalls(): void;
}

export interface PoolWork extends Work {
  /** Makes ready, if it can, messages that another thread has claimed and not started. Under the lock. */
  steal(): void;
}

export interface OwnerWork extends Work {
  /** The same as `patrol`, for the slow one. */
  checkStallsSlowly(): void;
  /** Whether the process must stay alive. */
  isPending(): boolean;
  /** Whether the pool will need the owner again so soon that it had better not sleep. Under the lock. */
  isPoolStarving(): boolean;
  /** Vacates a fenced thread's seat, and takes back its messages, slots and reservations. */
  recover(worker: Address, cause: Error): void;
  /** Frees what a thread could have touched for as long as it ran. */
  freeAbandoned(worker: Address): void;
  /** Fails every graph without touching the heap, which is about to be discarded. */
  poison(error: Error): void;
}

/** How long a thread works before its event loop gets a turn. */
export const SLICE_MS = 4;

/** How long a run may hold things up before another thread steps in, and results may wait for a dozing owner. */
export const STALL_CHECK_MS = 5;
export const SLOW_STALL_CHECK_MS = 100;

export let work: OwnerWork;

export function useWork(implementation: OwnerWork): void {
  work = implementation;
}
