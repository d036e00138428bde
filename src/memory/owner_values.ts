/**
 * Values that pass by reference. They stay in a table that only the owner touches, and messages hold their index. Any
 * thread may free the last message that refers to a value. A pool thread then queues the index for the owner to clear,
 * as an `Orphan`, under the lock.
 */

import { bootData } from "../runtime/threads.ts";
import { OWNER_VALUES as ORPHANS } from "./areas.ts";
import { allocate, free } from "./heap.ts";
import { locked } from "./lock.ts";
import { pop, push, Queue } from "./queue.ts";
import { onAttach, struct } from "./struct.ts";

const Orphan = struct({ next: "int", index: "int" });

let values: unknown[];
let vacant: number[];

onAttach(() => {
  values = [];
  vacant = [];
});

export function keepOwnerValue(value: unknown): number {
  const index = vacant.pop() ?? values.length;
  values[index] = value;
  return index;
}

export function ownerValue(index: number): unknown {
  return values[index];
}

/** Any thread, under the lock. */
export function forgetOwnerValue(index: number): void {
  if (bootData === undefined) {
    values[index] = undefined;
    vacant.push(index);
  } else {
    const orphan = allocate(Orphan.words);
    Orphan.index[orphan] = index;
    push(ORPHANS, orphan);
  }
}

/**
 * Clears the entries that pool threads have queued. On the owner. An entry that the unlocked check misses waits for the
 * next call.
 */
export function collectOwnerValues(): void {
  if (Queue.size[ORPHANS] === 0) return;
  locked(() => {
    for (let orphan = pop(ORPHANS); orphan !== 0; orphan = pop(ORPHANS)) {
      forgetOwnerValue(Orphan.index[orphan]);
      free(orphan);
    }
  });
}
