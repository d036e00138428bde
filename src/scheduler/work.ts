/** All that the scheduler knows of graphs. The entry file supplies it. */

import type { Address } from "../memory/struct.ts";

/** Why `Work.drain` returned: no task was left, the time was up, more messages should gather, or it awaits this. */
export type Pause = "empty" | "late" | "early" | Promise<unknown>;

export interface Work {
  /** Runs this thread's tasks, until the clock passes `deadline` at the latest. */
  drain(deadline: number): Pause;
  /** Sees to whatever a nudge may have been for. */
  tidy(): void;
  /** Takes back messages that another thread has claimed and not started. True if it found some. Under the lock. */
  steal(): boolean;

  /** Whether the process must stay alive. This and the rest are for the owner. */
  isPending(): boolean;
  /** Whether a caller awaits an answer from the pool, so that waking fast is worth some spinning. */
  expectsAnswer(): boolean;
  /** About how long the pool can go on without the owner. Under the lock. */
  poolBacklogMs(): number;
  /** Vacates a fenced thread's seat, and takes back its messages, slots and reservations. */
  recover(seat: Address, cause: Error): void;
  /** Frees what a thread could have touched for as long as it ran. */
  bury(seat: Address): void;
  /** Fails every graph without touching the heap, which is about to be discarded. */
  wreck(error: Error): void;
}

/** How long a thread works before its event loop gets a turn. */
export const SLICE_MS = 4;

export let work: Work;

export function useWork(implementation: Work): void {
  work = implementation;
}
