/**
 * Keeps a thread from being stopped halfway through a change to shared memory.
 *
 * Each pool thread has a guard word. The thread alone sets and clears `INSIDE`, around every such change. The owner
 * alone sets `FENCED`, after which the thread can never get in again. A thread that is fenced and not inside is safe to
 * terminate, and harmless if it runs on.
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

/** Re-entrant. A fenced thread ends here. */
export function enterLibrary(): void {
  if (guard === 0) return;
  if (depth === 0 && Atomics.compareExchange(Word.at, guard, OUTSIDE, INSIDE) !== OUTSIDE) exitThread();
  depth++;
}

export function leaveLibrary(): void {
  if (guard !== 0 && --depth === 0) Atomics.and(Word.at, guard, ~INSIDE);
}

/** Shuts a thread out for good. False if it is still inside: ask again later. */
export function fence(word: Address): boolean {
  return (Atomics.or(Word.at, word, FENCED) & INSIDE) === 0;
}
