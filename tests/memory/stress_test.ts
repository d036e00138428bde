/** Every thread, the owner too, on one shared structure at once. The harness then checks that the heap is empty. */

import { assertEquals } from "@std/assert";
import { FunctionNode, type Graph, makeEdge, unlimited } from "@millrace/flow";
import { allocate, free } from "../../src/memory/heap.ts";
import { locked } from "../../src/memory/lock.ts";
import { freeMessage } from "../../src/memory/message.ts";
import { items } from "../../src/memory/queue.ts";
import { type Address, Word } from "../../src/memory/struct.ts";
import { echo } from "../graph/bodies.ts";
import { gate, open, reaches } from "../support/gates.ts";
import { collect, putAll, range, sorted } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { countUnderLock, type Hammer, ROUNDS, swapBlocks, swapReferences, swapShares } from "./stress_bodies.ts";

const SMALL_HEAP = 4 * 2 ** 20;

suite("Shared structures under stress", (test, threads) => {
  /** `finish` gets the arena's record, under the lock. */
  async function stress<T>(g: Graph, hammer: Hammer, finish: (record: Address) => T): Promise<T> {
    const data = { start: gate(), record: locked(() => allocate(4)) };
    const node = new FunctionNode(g, unlimited, hammer, { data });
    const faults = collect(g, node);
    putAll(node, range(threads).map((n) => n + 2));
    await reaches(data.start.entered, threads);
    open(data.start);
    faults.push(hammer(1, { data }));
    await g.waitForAll();
    assertEquals(faults, Array(threads + 1).fill(0));
    return locked(() => {
      const result = finish(data.record);
      free(data.record);
      return result;
    });
  }

  test("the lock admits one thread at a time, and wakes every waiter", async (g) => {
    assertEquals(await stress(g, countUnderLock, (record) => Word.at[record]), (threads + 1) * ROUNDS.lock);
  }, { minThreads: 1 });

  test("the heap and the caches never hand a block out twice, and reuse what other threads free", async (g) => {
    await stress(g, swapBlocks, (queue) => items(queue).forEach(free));
  }, { minThreads: 1, memory: SMALL_HEAP });

  test("a payload lives until its last holder, on whatever thread, lets go", async (g) => {
    await stress(g, swapReferences, (queue) => items(queue).forEach(freeMessage));
  }, { minThreads: 1 });

  test("a shared buffer is known to every thread before a message names it", async (g) => {
    await stress(g, swapShares, (queue) => items(queue).forEach(freeMessage));
  }, { minThreads: 1 });

  test("broadcast messages of many times the heap's size pass intact through a bounded graph", async (g) => {
    const textOf = (n: number): string => `${n}`.padEnd(n * 7919 % 20_000, `-${n}`);
    const options = { capacity: 8 };
    const first = new FunctionNode(g, unlimited, echo, options);
    const lists = range(3).map(() => {
      const branch = new FunctionNode(g, unlimited, echo, options);
      const check = new FunctionNode(g, 1, (text: unknown) => {
        const n = parseInt(text as string);
        return text === textOf(n) ? n : -1;
      }, options);
      makeEdge(first, branch);
      makeEdge(branch, check);
      return collect(g, check);
    });
    for (const n of range(1000)) await first.put(textOf(n));
    await g.waitForAll();
    assertEquals(lists.map(sorted), Array(3).fill(range(1000)));
  }, { memory: SMALL_HEAP });
});
