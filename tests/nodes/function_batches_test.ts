/** A node whose bodies have measured cheap runs them in batches, which must break none of its rules. */

import { assert, assertEquals, assertLessOrEqual, assertRejects } from "@std/assert";
import {
  FunctionNode,
  type Graph,
  makeEdge,
  NodeError,
  QueueNode,
  removeEdge,
  serial,
  unlimited,
} from "@millrace/flow";
import {
  blockIfNegative,
  cancelIfNegative,
  checkOverlap,
  counted,
  failIfNegative,
  gatedIfNegative,
  same,
  SIDES,
  sign,
  type Trap,
} from "../graph/bodies.ts";
import { assertStats } from "../support/checks.ts";
import { counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { collect, putAll, queueAfter, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { eventually, isPending, spinUntil } from "../support/waits.ts";
import { markedAt, warmUp } from "./function_warm_up.ts";

/** Hands the node all its messages at once, so that its first claim can be a batch. */
function putAtOnce(g: Graph, node: FunctionNode<number, unknown>, messages: number[]): void {
  const queue = new QueueNode<number>(g);
  putAll(queue, messages);
  makeEdge(queue, node);
}

async function warmTrap(
  g: Graph,
  concurrency: number,
  capacity?: number,
): Promise<[FunctionNode<number, number>, Trap, warmed: number]> {
  const data = { ran: counter(), gate: gate() };
  const node = new FunctionNode(g, concurrency, blockIfNegative, { data, capacity });
  const warmed = await warmUp(g, node);
  data.ran[0] = 0;
  return [node, data, warmed];
}

suite("FunctionNode after a warm-up", (test, threads) => {
  test("keeps its limit", async (g) => {
    for (const limit of [1, 2]) {
      const data = { limit, inside: counter(), excess: counter() };
      const node = new FunctionNode(g, limit, checkOverlap, { data });
      putAll(node, range(30_000));
      await g.waitForAll();
      assertEquals(valueOf(data.excess), 0);
      assertStats(g, node, { completed: 30_000 });
    }
  });

  for (const { side, on } of SIDES) {
    test(`keeps the order of a serial or ordered ${side} body`, async (g) => {
      const first = new FunctionNode(g, serial, on(same));
      const second = new FunctionNode(g, unlimited, on(same), { ordered: true });
      makeEdge(first, second);
      const seen = collect(g, second);
      putAll(first, range(20_000));
      await g.waitForAll();
      assertEquals(seen, range(20_000));
    });

    test(`does not let a ${side} body overfill its successor`, async (g) => {
      const ran = counter();
      const node = new FunctionNode(g, serial, on(counted), { data: ran });
      const warmed = await warmUp(g, node);
      const full = new QueueNode<number>(g, { capacity: 7 });
      makeEdge(node, full);
      putAtOnce(g, node, range(500));
      await eventually(() => statsOf(g, full).queued >= 7);
      assert(await isPending(g.waitForAll()));
      assertEquals(valueOf(ran), warmed + 7);
      const taken = [];
      for await (const n of full) taken.push(n);
      assertEquals(taken, range(500));
      assertStats(g, full, { peakQueued: 7 });
    });

    test(`starts no ${side} body after one has cancelled`, async (g) => {
      const node = new FunctionNode(g, serial, on(cancelIfNegative));
      const warmed = await warmUp(g, node);
      const results = queueAfter(g, node);
      putAtOnce(g, node, markedAt(5));
      await g.waitForAll();
      assertEquals(takeAll(results), [0, 1, 2, 3, 4, -1]);
      assertStats(g, node, { completed: warmed + 6, cancelled: 94 });
    });

    test(`delivers the results before a ${side} body's throw, and starts nothing after it`, async (g) => {
      const node = new FunctionNode(g, serial, on(failIfNegative));
      const warmed = await warmUp(g, node);
      const results = queueAfter(g, node);
      putAtOnce(g, node, markedAt(5));
      assertEquals((await assertRejects(() => g.waitForAll(), NodeError)).input, -1);
      assertEquals(takeAll(results), range(5));
      assertStats(g, node, { completed: warmed + 5, failed: 1, cancelled: 94 });
    });

    test(`keeps the slot and order of a ${side} body that turns out to be async`, async (g) => {
      const held = gate();
      const node = new FunctionNode(g, serial, on(gatedIfNegative), { data: held });
      await warmUp(g, node);
      const seen = collect(g, node);
      putAtOnce(g, node, markedAt(5));
      await eventually(() => seen.length >= 5);
      assertStats(g, node, { running: 1, queued: 94 });
      open(held);
      await g.waitForAll();
      assertEquals(seen, markedAt(5));
    });

    test(`runs an urgent successor before its own next ${side} body`, async (g) => {
      const log = new Int32Array(new SharedArrayBuffer(4 * 201));
      const node = new FunctionNode(g, serial, on(sign), { data: { log, mark: 0 } });
      await warmUp(g, node);
      log[0] = 0;
      makeEdge(node, new FunctionNode(g, serial, on(sign), { data: { log, mark: 1 }, priority: 1 }));
      putAtOnce(g, node, range(100));
      await g.waitForAll();
      assertEquals([...log.subarray(1)], range(200).map((n) => n % 2));
    }, { maxThreads: side === "threaded" ? 1 : Infinity });
  }

  test("lets a closure's put to a more urgent node overtake its own backlog", async (g) => {
    const seen: (number | string)[] = [];
    const [low, high] = [1, 2].map((priority) =>
      new FunctionNode(g, serial, (n: number): void => {
        seen.push(priority === 1 ? n : "urgent");
        if (n < 0) high.tryPut(0);
      }, { priority })
    );
    await warmUp(g, low);
    seen.length = 0;
    putAtOnce(g, low, markedAt(2));
    await g.waitForAll();
    assertEquals(seen.slice(0, 5), [0, 1, -1, "urgent", 3]);
  });

  test("sends results over the edges that there were when a closure returned them", async (g) => {
    const node: FunctionNode<number, number> = new FunctionNode(g, serial, (n: number) => {
      if (n < 0) removeEdge(node, results);
      return n;
    });
    await warmUp(g, node);
    const results = queueAfter(g, node);
    putAtOnce(g, node, markedAt(5));
    await g.waitForAll();
    assertEquals(takeAll(results), range(5));
  });

  test("counts the rest of a batch against its capacity", async (g) => {
    const [node, trap] = await warmTrap(g, serial, 100);
    const seen = collect(g, node);
    putAtOnce(g, node, markedAt(0));
    await reaches(trap.gate.entered);
    const accepted = range(50).filter(node.tryPut);
    open(trap.gate);
    await g.waitForAll();
    assertEquals([accepted, seen], [[0], [...markedAt(0), 0]]);
  }, { minThreads: 1 });

  test("starts nothing more of a batch once the graph is cancelled", async (g) => {
    const [node, trap, warmed] = await warmTrap(g, serial);
    putAtOnce(g, node, markedAt(3));
    spinUntil(() => valueOf(trap.gate.entered) === 1);
    g.cancel();
    open(trap.gate);
    await g.waitForAll();
    assertEquals(valueOf(trap.ran), 4);
    assertStats(g, node, { completed: warmed + 4, cancelled: 96 });
  }, { minThreads: 1 });

  test("delivers the results before a body that blocks, and runs none after it if it is serial", async (g) => {
    const [node, trap] = await warmTrap(g, serial);
    const seen = collect(g, node);
    putAtOnce(g, node, markedAt(3));
    await eventually(() => seen.length === 3);
    assertLessOrEqual(valueOf(trap.ran), 4);
    open(trap.gate);
    await g.waitForAll();
    assertEquals(seen, markedAt(3));
  }, { minThreads: 1 });

  test("has other threads take over the rest of a batch when a body blocks", async (g) => {
    const [node, trap] = await warmTrap(g, unlimited);
    const seen = collect(g, node);
    putAtOnce(g, node, markedAt(3));
    await eventually(() => seen.length === 99);
    assertEquals(valueOf(trap.gate.inside), 1);
    open(trap.gate);
    await g.waitForAll();
    assertEquals(sorted(seen), sorted(markedAt(3)));
  }, { minThreads: 2 });

  test("has the rest of a batch taken over while the owner is busy", async (g) => {
    const [node, trap, warmed] = await warmTrap(g, unlimited);
    try {
      putAtOnce(g, node, markedAt(3));
      spinUntil(() => valueOf(trap.ran) === 100);
    } finally {
      open(trap.gate);
    }
    await g.waitForAll();
    assertStats(g, node, { completed: warmed + 100 });
  }, { minThreads: 2 });

  test("spreads neighbours that all block over every thread", async (g) => {
    const [node, trap] = await warmTrap(g, unlimited);
    putAtOnce(g, node, range(20).map(() => -1));
    await reaches(trap.gate.entered, threads);
    open(trap.gate);
    await g.waitForAll();
    assertEquals([valueOf(trap.gate.peak), valueOf(trap.ran)], [threads, 20]);
  }, { minThreads: 2 });
});
