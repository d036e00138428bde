/** When an owner that works should ask threads for help. Owner only. */

import type { AnyBody } from "../body/context.ts";
import { section } from "../body/section.ts";
import { POOL } from "../memory/areas.ts";
import { onAttach } from "../memory/struct.ts";
import { isMain } from "../runtime/threads.ts";
import { threadCount } from "../scheduler/pool.ts";
import { requestStallCheck, StallCheck } from "../scheduler/sleep.ts";
import { Pool } from "../scheduler/worker.ts";

/**
 * Threads start once the owner's work, done and foreseen, comes to `ms`, which is about twice what a start costs. The
 * first `warmUpMs` foretell nothing, as the code is yet to be compiled.
 */
const START = { ms: 250, warmUpMs: 20 };

/** Sharing a job takes the owner about half of this, so a shorter one ends sooner without help. */
const SHARE_MS = 0.3;

/** Below this time for a body, reading the clock after each costs a good share of the work. */
export const QUICK_MS = 0.001;

/** What one unit of progress took the last time that a body ran. */
const unitCosts = new WeakMap<AnyBody, number>();
let workedMs = 0;
let bodyDepth = 0;

onAttach(() => workedMs = 0);

export function unitMsOf(body: AnyBody): number | undefined {
  return unitCosts.get(body);
}

export function recordUnitMs(body: AnyBody, ms: number): void {
  unitCosts.set(body, ms);
}

/** Counts the time that the owner has spent on threaded bodies alone. Many short jobs add up to a long one. */
export function recordOwnWork(ms: number): void {
  workedMs += ms;
}

/** `leftMs` is how long the rest of the job looks, if anything is known of that. */
export function isWorthSharing(leftMs: number | undefined): boolean {
  if (threadCount() === 1) return false;
  if (Pool.started[POOL] === 1) return leftMs === undefined || leftMs > SHARE_MS;
  return workedMs > START.warmUpMs && workedMs + (leftMs ?? 0) > START.ms;
}

/** Has an idle thread, if there is one, keep time for the owner. See `isOwnerLate`. */
export function requestMonitor(): void {
  if (Pool.started[POOL] === 1 && (Pool.stallChecks[POOL] & StallCheck.monitor) === 0) {
    section(() => requestStallCheck(StallCheck.monitor));
  }
}

/** Calls threaded bodies on the owner, so that the algorithms which they call behave as they do on a pool thread. */
export function asBody<T>(execute: () => T): T {
  bodyDepth++;
  try {
    return execute();
  } finally {
    bodyDepth--;
  }
}

/** Whether an algorithm that is called now must run on this thread alone. Any thread. */
export function isInsideBody(): boolean {
  return !isMain || bodyDepth > 0;
}
