/** This thread's cached clock. Reading the real clock costs more than a cheap body does, so readings are reused. */

import { POOL } from "../memory/areas.ts";
import { now, wallMs } from "../runtime/host.ts";
import { isMain } from "../runtime/threads.ts";
import { Pool } from "../scheduler/worker.ts";

/** The clock as this thread last read it. One reading serves as the end of a job and the start of the next. */
export let lastTick = 0;

export function tick(): number {
  return lastTick = now();
}

let lastMs = 0;

/**
 * Whether the owner must end its batch to give its event loop a turn. Always false on a pool thread, and on the owner
 * while there is an idle monitor: stall checks then preempt the batch, which saves reading the clock.
 */
export function isLate(deadline: number): boolean {
  return isMain && Pool.monitorIsIdle[POOL] === 0 && isPast(deadline);
}

/**
 * The same for a piece of a task group, whose bodies may be quicker than the clock. The owner reads the clock only
 * while `Pool.ownerMustLook` is set, and clears that only while an idle monitor will set it again within a few
 * milliseconds. A monitor that leaves clears `monitorIsIdle` and then sets the flag, and the owner does the reverse, so
 * at least one of them sees the other's write, and the flag ends up set.
 */
export function isOwnerLate(deadline: number): boolean {
  if (Pool.ownerMustLook[POOL] === 0) return false;
  if (isPast(deadline)) return true;
  if (Pool.monitorIsIdle[POOL] === 1) {
    Atomics.store(Pool.ownerMustLook, POOL, 0);
    if (Atomics.load(Pool.monitorIsIdle, POOL) === 0) Atomics.store(Pool.ownerMustLook, POOL, 1);
  }
  return false;
}

/** Whether `deadline` has passed. May be 1 ms behind: it ticks only when the cheaper wall clock has changed. */
export function isPast(deadline: number): boolean {
  const ms = wallMs();
  if (ms !== lastMs) tick();
  lastMs = ms;
  return lastTick > deadline;
}
