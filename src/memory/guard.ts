/**
 * Keeps a thread from being terminated halfway through a change to shared memory.
 *
 * Each pool thread has an atomic guard word. Only the thread sets and clears `INSIDE`, around every such change, and
 * only the owner sets `FENCED`. When the two race:
 *
 * - If the owner is first, the thread's compare-and-swap fails, and it exits before changing anything.
 * - If the thread is first, `fence` returns false and the owner tries later. Leaving keeps `FENCED` set, so the thread
 *   finishes this change and cannot begin another.
 *
 * So a thread that is fenced and not inside is safe to terminate, and harmless if it keeps running.
 */

import { exitThread } from "../runtime/threads.ts";
import { type Address, Word } from "./struct.ts";

const OUTSIDE = 0;
const INSIDE = 1;
const FENCED = 2;

/** This thread's guard word. The owner is never stopped, and has none. */
let guard: Address = 0;
let depth = 0;

export function useGuard(word: Address): void {
  guard = word;
}

/** Marks this thread as changing shared memory, or ends the thread if it has been fenced. Calls may nest. */
export function enterLibrary(): void {
  if (guard === 0) return;
  if (depth === 0 && Atomics.compareExchange(Word.at, guard, OUTSIDE, INSIDE) !== OUTSIDE) exitThread();
  depth++;
}

export function leaveLibrary(): void {
  if (guard !== 0 && --depth === 0) Atomics.and(Word.at, guard, ~INSIDE);
}

/**
 * Bars a thread from entering again. Returns whether it is outside, and so safe to terminate. If not, call again later.
 */
export function fence(word: Address): boolean {
  return (Atomics.or(Word.at, word, FENCED) & INSIDE) === 0;
}
