/**
 * Keeps code that never has to wait, such as a loop of awaits or a flow of closures, from starving the event loop.
 *
 * All such work on a thread shares one slice of `SLICE_MS`. Whoever finds it used up waits in line, and each turn of
 * the event loop gives a new slice to the first in line. Each thread has its own.
 */

import { afterTurn, isEdge, nextTurn, now, wallMs } from "../runtime/host.ts";
import { SLICE_MS } from "./work.ts";

/** Edge hosts stop their clocks while code runs, so a slice also ends after this many checks. */
const MOST_CHECKS = 65_536;
const CHEAP_CHECKS_PER_CLOCK_READ = 256;

/** When the slice began, on the wall clock, which is the cheaper to read. 0 while there is none. */
let startedAt = 0;
let endsAt = 0;
let checksLeft = 0;
let isTurnDue = false;
const waiting: (() => void)[] = [];

/** Whether the caller must await `nextSlice` before it goes on. Its work `isCheap` if it runs no code of the user's. */
export function mustPause(isCheap = false): boolean {
  if (startedAt === 0) begin();
  if (--checksLeft <= 0) return true;
  if (isCheap && checksLeft % CHEAP_CHECKS_PER_CLOCK_READ !== 0) return false;
  // The wall clock may be set back.
  if (Math.abs(wallMs() - startedAt) >= SLICE_MS) checksLeft = 0;
  return checksLeft === 0;
}

/** When the slice ends, on the clock of `now`. */
export function sliceEnd(): number {
  return endsAt;
}

export function nextSlice(): Promise<void> {
  // At the edge a timer dies with its request, so nobody can wait behind another's.
  if (isEdge) return nextTurn().then(begin);
  awaitTurn();
  return new Promise((resolve) => waiting.push(resolve));
}

/** A promise of the next slice, if this one is used up. */
export function pace(): Promise<void> | undefined {
  return mustPause() ? nextSlice() : undefined;
}

function begin(): void {
  startedAt = wallMs();
  endsAt = now() + SLICE_MS;
  checksLeft = MOST_CHECKS;
  awaitTurn();
}

function awaitTurn(): void {
  if (isTurnDue && !isEdge) return;
  isTurnDue = true;
  afterTurn(() => {
    isTurnDue = false;
    startedAt = 0;
    if (waiting.length === 0) return;
    begin();
    waiting.shift()!();
  });
}
