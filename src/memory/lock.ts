/**
 * The engine's lock. Any thread may take it, none runs user code under it, and it is not re-entrant. Unless a
 * structure says otherwise, it is read and written only under this lock, with plain loads and stores.
 *
 * This is the three-state mutex of Ulrich Drepper's "Futexes Are Tricky", with a spin before the wait.
 */

import { LOCK } from "./areas.ts";
import { enterLibrary, leaveLibrary } from "./guard.ts";
import { struct } from "./struct.ts";

const Lock = struct({ state: "int" });

const FREE = 0;
const HELD = 1;
const CONTENDED = 2;

const SPINS = 400;

/** Waits are counted, not timed, so that a suspended machine does not look like a dead holder. */
const PATIENCE = { waits: 100, ms: 100 };

let giveUp: (() => never) | undefined;

/** Sets what this thread does when the holder must have died with the lock. By default it waits for ever. */
export function onDeadHolder(handler: () => never): void {
  giveUp = handler;
}

export function lock(): void {
  enterLibrary();
  if (Atomics.compareExchange(Lock.state, LOCK, FREE, HELD) !== FREE) contend();
}

export function unlock(): void {
  if (Atomics.exchange(Lock.state, LOCK, FREE) === CONTENDED) Atomics.notify(Lock.state, LOCK, 1);
  leaveLibrary();
}

/** Runs `action` under the lock. For reading or for memory alone: changes to a graph belong in a section. */
export function locked<T>(action: () => T): T {
  lock();
  try {
    return action();
  } finally {
    unlock();
  }
}

function contend(): void {
  for (let spin = 0; spin < SPINS; spin++) {
    if (Atomics.load(Lock.state, LOCK) !== FREE) continue;
    if (Atomics.compareExchange(Lock.state, LOCK, FREE, HELD) === FREE) return;
  }
  for (let silent = 0; Atomics.exchange(Lock.state, LOCK, CONTENDED) !== FREE;) {
    const woken = Atomics.wait(Lock.state, LOCK, CONTENDED, giveUp ? PATIENCE.ms : Infinity) !== "timed-out";
    silent = woken ? 0 : silent + 1;
    if (silent === PATIENCE.waits) giveUp!();
  }
}
