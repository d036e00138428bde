/**
 * The engine's lock. Any thread may take it, none runs user code under it, and it is not re-entrant. Unless a
 * structure says otherwise, it is read and written only under this lock, with plain loads and stores.
 *
 * This is the three-state mutex of Ulrich Drepper's "Futexes Are Tricky", with a spin before the wait.
 */

import { checkStack } from "../runtime/stack.ts";
import { exitThread } from "../runtime/threads.ts";
import { LOCK } from "./areas.ts";
import { enterLibrary, leaveLibrary } from "./guard.ts";
import { map, mappedWords, onAttach, struct } from "./struct.ts";

/**
 * `broken` is set once a stack overflow has interrupted a holder. `mappedWords` is how far any thread has mapped the
 * heap: `lock` extends this thread's views that far, which is enough as a thread learns new addresses only under the
 * lock.
 */
const Lock = struct({ state: "int", broken: "int", mappedWords: "int" });

const FREE = 0;
const HELD = 1;
const CONTENDED = 2;

/** Enough to outlast the commit of a long batch: a sleep and its wake-up would cost both threads more. */
const SPINS = 4000;

/** Waits are counted, not timed, so that a suspended machine does not look like a dead holder. */
const PATIENCE = { waits: 100, ms: 100 };

/** Thrown on the owner when the lock can never be taken again. Every graph has by then failed with this error. */
export class PoisonError extends Error {}

let isHeld = false;
let poison: ((cause: Error) => PoisonError) | undefined;

onAttach(() => isHeld = false);

/**
 * Sets the owner's handler for a lock that will never be free. A pool thread has none, and waits until it is stopped.
 */
export function onLostLock(handler: (cause: Error) => PoisonError): void {
  poison = handler;
}

/** Calls `action` and swallows a `PoisonError`. For the owner's timers and events, which have no caller to throw to. */
export function unlessPoisoned(action: () => unknown): void {
  try {
    action();
  } catch (error) {
    ignorePoison(error);
  }
}

export function ignorePoison(error: unknown): void {
  if (!(error instanceof PoisonError)) throw error;
}

export function lock(): void {
  enterLibrary();
  if (Atomics.compareExchange(Lock.state, LOCK, FREE, HELD) !== FREE) contend();
  isHeld = true;
  if (Lock.mappedWords[LOCK] > mappedWords) map(0);
}

/** Makes sure that the heap reaches `words`, for this thread now and for others when they next lock. Under the lock. */
export function mapUpTo(words: number): void {
  if (words <= mappedWords) return;
  map(words);
  Lock.mappedWords[LOCK] = mappedWords;
}

export function unlock(): void {
  isHeld = false;
  if (Atomics.exchange(Lock.state, LOCK, FREE) === CONTENDED) Atomics.notify(Lock.state, LOCK, 1);
  leaveLibrary();
}

/** Engine code calls this wherever it changes what threads share. It costs one load and a branch. */
export function assertLocked(): void {
  if (!isHeld) throw new Error("The engine was used without its lock. This is a bug in @millrace/flow");
}

/** Throws if this thread holds the lock. Called wherever users' code is about to run. */
export function assertUnlocked(): void {
  if (isHeld) throw new Error("A body was about to run under the engine's lock. This is a bug in @millrace/flow");
}

/** Runs `action` under the lock. For reading or for memory alone: changes to a graph belong in a section. */
export function locked<T>(action: () => T): T {
  checkStack();
  return holding(action);
}

/**
 * Like `locked`, without the stack check. For the middle of an operation that has checked already and must not fail
 * now.
 */
export function holding<T>(action: () => T): T {
  lock();
  try {
    return action();
  } finally {
    unlock();
  }
}

/** Returns an error if a stack overflow has interrupted a thread while it held the lock. */
export function lockBreakage(): Error | undefined {
  return Atomics.load(Lock.broken, LOCK) === 1 ? new Error("A thread's stack overflowed") : undefined;
}

/**
 * The slow path of `lock`: spins, then sleeps. On the owner it throws a `PoisonError` if the holder is broken or stuck.
 */
function contend(): void {
  if (isHeld) {
    // This thread never unlocked. Only a stack overflow can cause that, and it may have left a change half done.
    Atomics.store(Lock.broken, LOCK, 1);
    if (!poison) exitThread();
  }
  for (let spin = 0; spin < SPINS; spin++) {
    if (Atomics.load(Lock.state, LOCK) !== FREE) continue;
    if (Atomics.compareExchange(Lock.state, LOCK, FREE, HELD) === FREE) return;
  }
  // Setting CONTENDED before each wait makes the holder notify. If the holder unlocks first, either the exchange takes
  // the lock or the wait returns at once. A thread that wins here leaves CONTENDED set, as others may be waiting.
  for (let silent = 0; Atomics.exchange(Lock.state, LOCK, CONTENDED) !== FREE;) {
    const breakage = poison && lockBreakage();
    if (breakage) throw poison!(breakage);
    if (poison && silent === PATIENCE.waits) throw poison(new Error("A pool thread has been stuck for 10 seconds"));
    const woken = Atomics.wait(Lock.state, LOCK, CONTENDED, poison ? PATIENCE.ms : Infinity) !== "timed-out";
    silent = woken ? 0 : silent + 1;
  }
}
