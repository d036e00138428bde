/** New jobs that wait for room in the heap. Owner only. */

import { section } from "../body/section.ts";
import { GraphRecord, Graphs } from "../engine/records.ts";
import { GRAPHS } from "../memory/areas.ts";
import { Chain, members } from "../memory/chain.ts";
import { fits, HeapFullError, isOverfull, Share, wordsWithin } from "../memory/heap.ts";
import { locked, unlessPoisoned } from "../memory/lock.ts";
import { PAGE_WORDS } from "../memory/pages.ts";
import { WORD_BYTES } from "../memory/struct.ts";
import { currentContext } from "../runtime/async_context.ts";
import { foregroundTimeout } from "../runtime/host.ts";
import { requestMaintenance } from "../scheduler/sleep.ts";
import { thisWorker } from "../scheduler/worker.ts";

/**
 * How long a new job waits in a heap in which nothing is running. Callers may be about to end jobs that have finished.
 */
const REST_MS = 100;

/** Each tries again, and returns whether it has got in. Oldest first. */
const waiting = new Set<(poison?: Error) => boolean>();
let cancelRest: (() => void) | undefined;
let hasRested = false;

/**
 * Calls `store`, unless the heap has no room for about `bytes` more and other work may yet make some. Returns whether
 * it did. If nothing else can move, it is called regardless, and may throw. A job that `isNew` holds no memory yet, so
 * it is the last to be let in that way.
 */
export function withinHeap(bytes: number, isNew: boolean, store: (share: Share) => void): boolean {
  const words = bytes / WORD_BYTES;
  const doesFit = !isOverfull() && fits(words + PAGE_WORDS, Share.input);
  const mayWait = (): boolean => words <= wordsWithin(Share.input) && ((isNew && !hasRested) || locked(isAnyGraphBusy));
  if (!doesFit && mayWait()) return false;
  try {
    store(doesFit ? Share.input : Share.result);
    return true;
  } catch (error) {
    if ((error instanceof HeapFullError || (error as Error).cause instanceof HeapFullError) && mayWait()) return false;
    throw error;
  }
}

/**
 * Calls `retry`, in the present async context, whenever memory may have been freed, until it returns true. If the heap
 * is poisoned instead, it gets that error.
 */
export function whenMemoryMoves(retry: (poison?: Error) => boolean): void {
  const context = currentContext();
  waiting.add((poison) => context.run(() => retry(poison)));
  section(() => {
    Graphs.hasWaitingPuts[GRAPHS] = 1;
    // The work that it waits for may have ended just now.
    requestMaintenance(thisWorker);
  });
}

/** Returns whether any are still waiting. */
export function admitWaitingJobs(poison?: Error): boolean {
  if (waiting.size === 0) return false;
  for (const retry of waiting) if (retry(poison)) waiting.delete(retry);
  cancelRest?.();
  if (waiting.size > 0) cancelRest = foregroundTimeout(() => unlessPoisoned(admitAfterRest), REST_MS);
  return waiting.size > 0;
}

function admitAfterRest(): void {
  hasRested = true;
  try {
    admitWaitingJobs();
  } finally {
    hasRested = false;
  }
}

/** A graph that has alerted the owner may have results that the owner is about to take out of the heap. */
function isAnyGraphBusy(): boolean {
  return Chain.size[GRAPHS + Graphs.alerts] > 0 ||
    members(GRAPHS + Graphs.live).some((graph) => GraphRecord.active[graph] > 0);
}
