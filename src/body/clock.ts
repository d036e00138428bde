/** This thread's clock. A reading costs more than a cheap body does, so readings are shared, and spared. */

import { POOL } from "../memory/areas.ts";
import { now, wallMs } from "../runtime/host.ts";
import { isMain } from "../runtime/threads.ts";
import { Pool } from "../scheduler/worker.ts";

/** The clock as this thread last read it. A job's end is the next's start. */
export let lastTick = 0;

export function tick(): number {
  return lastTick = now();
}

let lastMs = 0;

/**
 * Whether a run must end, so that the owner's event loop gets its turn. Pool threads leave that to the patrols, and so does
 * the owner while a sentry is on duty.
 */
export function isLate(deadline: number): boolean {
  return isMain && Pool.monitorIsIdle[POOL] === 0 && isPast(deadline);
}

/** Up to a millisecond behind. */
export function isPast(deadline: number): boolean {
  const ms = wallMs();
  if (ms !== lastMs) tick();
  lastMs = ms;
  return lastTick > deadline;
}
