/** Bodies that hammer one shared structure each. They meet at a gate first, so that every thread takes part. */

import { type BodyContext, threaded } from "@millrace/flow";
import { takeBlock } from "../../src/memory/cache.ts";
import { enterLibrary, leaveLibrary } from "../../src/memory/guard.ts";
import { free, Share } from "../../src/memory/heap.ts";
import { lock, locked, unlock } from "../../src/memory/lock.ts";
import { copyMessage, freeMessage } from "../../src/memory/message.ts";
import { pop, push, Queue } from "../../src/memory/queue.ts";
import { type Address, Word } from "../../src/memory/struct.ts";
import { prepare, read, store } from "../../src/memory/values.ts";
import { type Gate, passBlocking } from "../support/gates.ts";

/** `record` is four zeroed words of the heap. */
export interface Arena {
  readonly start: Gate;
  readonly record: Address;
}

/** What a thread does in an arena. It returns how many faults it saw. */
export type Hammer = (seed: number, context: Pick<BodyContext<Arena>, "data">) => number;

export const ROUNDS = { lock: 50_000, heap: 10_000, references: 10_000, shares: 400 };

/** How many items a queue keeps, so that one thread mostly takes what another left. */
const BACKLOG = 16;

function inLibrary<T>(action: () => T): T {
  enterLibrary();
  try {
    return action();
  } finally {
    leaveLibrary();
  }
}

function storeCopy(value: unknown): Address {
  const encoded = prepare(value, true);
  return inLibrary(() => store(value, encoded, Share.input));
}

/** Leaves an item in the queue, and takes the oldest if there is a backlog. */
function swap(queue: Address, item: Address): Address {
  return locked(() => {
    push(queue, item);
    return Queue.size[queue] > BACKLOG ? pop(queue) : 0;
  });
}

export const countUnderLock: Hammer = threaded(import.meta, (seed, { data: { start, record } }) => {
  passBlocking(start);
  let faults = 0;
  for (let round = 0; round < ROUNDS.lock; round++) {
    lock();
    const count = Word.at[record];
    if (Atomics.exchange(Word.at, record + 1, seed) !== 0) faults++;
    // Now and then the holder sleeps, so that the others go from spinning to waiting.
    if (round % 5000 === 0) Atomics.wait(Word.at, record + 1, seed, 0.2);
    if (Atomics.exchange(Word.at, record + 1, 0) !== seed) faults++;
    Word.at[record] = count + 1;
    unlock();
  }
  return faults;
});

/** A block holds its link, its size, and then a stamp that no other has. */
export const swapBlocks: Hammer = threaded(import.meta, (seed, { data: { start, record } }) => {
  passBlocking(start);
  let faults = 0;
  for (let round = 0, random = seed; round < ROUNDS.heap; round++) {
    random = Math.imul(random, 1_664_525) + 1_013_904_223 >>> 0;
    const words = 4 + (random >>> 8) % (round % 50 === 0 ? 9000 : 150);
    const block = inLibrary(() => takeBlock(words, Share.input));
    if (block === 0) throw new Error("The heap ran out");
    Word.at[block + 1] = words;
    Word.at.fill(seed * ROUNDS.heap + round, block + 2, block + words);
    const taken = swap(record, block);
    if (taken === 0) continue;
    const stamps = Word.at.subarray(taken + 2, taken + Word.at[taken + 1]);
    if (stamps.some((stamp) => stamp !== stamps[0])) faults++;
    locked(() => free(taken));
  }
  return faults;
});

/** Each payload has three holders, which let go of it on different threads. */
export const swapReferences: Hammer = threaded(import.meta, (seed, { data: { start, record } }) => {
  passBlocking(start);
  let faults = 0;
  for (let round = 0; round < ROUNDS.references; round += 3) {
    const original = storeCopy({ seed, round, text: `${seed}:${round}` });
    for (const message of [...locked(() => [copyMessage(original), copyMessage(original)]), original]) {
      const taken = swap(record, message);
      if (taken === 0) continue;
      const value = read(taken) as { seed: number; round: number; text: string };
      if (value.text !== `${value.seed}:${value.round}`) faults++;
      locked(() => freeMessage(taken));
    }
  }
  return faults;
});

/** Sends new shared buffers, and sends on some that it has received. */
export const swapShares: Hammer = threaded(import.meta, (seed, { data: { start, record } }) => {
  passBlocking(start);
  let faults = 0;
  let last: { stamp: number; shared: Int32Array } | undefined;
  for (let round = 0; round < ROUNDS.shares; round++) {
    const stamp = seed * ROUNDS.shares + round;
    const value = last && round % 3 === 0
      ? last
      : { stamp, shared: new Int32Array(new SharedArrayBuffer(4)).fill(stamp) };
    const taken = swap(record, storeCopy(value));
    if (taken === 0) continue;
    last = read(taken) as typeof value;
    if (last.shared[0] !== last.stamp || !(last.shared.buffer instanceof SharedArrayBuffer)) faults++;
    locked(() => freeMessage(taken));
  }
  return faults;
});
