import { assert, assertEquals, assertFalse, assertGreater, assertLessOrEqual, assertRejects } from "@std/assert";
import { FunctionNode, makeEdge, QueueNode, serial, unlimited } from "@millrace/flow";
import { counted, doubleLater, gated, gatedIfNegative, same, SIDES } from "../graph/bodies.ts";
import { assertStats } from "../support/checks.ts";
import { counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { collect, putAll, queueAfter, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { eventually, isPending } from "../support/waits.ts";

suite("FunctionNode's order and capacity", (test) => {
  for (const { side, on } of SIDES) {
    test(`ordered holds a ${side} body's results behind the oldest, and runs only a little ahead`, async (g) => {
      const held = gate();
      const node = new FunctionNode(g, 2, on(gatedIfNegative), { data: held, ordered: true });
      const results = queueAfter(g, node);
      putAll(node, [-1, ...range(200)]);
      await eventually(() => statsOf(g, node).completed > 0 && statsOf(g, node).running === 1);
      assert(await isPending(g.waitForAll()));
      assertLessOrEqual(statsOf(g, node).completed, 8);
      assertEquals(takeAll(results), []);
      open(held);
      await g.waitForAll();
      assertEquals(takeAll(results), [-1, ...range(200)]);
    });

    test(`ordered skips a message on which a ${side} body failed`, async (g) => {
      const held = gate();
      const failed: unknown[] = [];
      const node = new FunctionNode(g, unlimited, on(gatedIfNegative), {
        data: held,
        ordered: true,
        onError: ({ input }) => failed.push(input),
      });
      const seen = collect(g, node);
      putAll(node, [0, -Infinity, 1, -2, -Infinity, 3]);
      await reaches(held.entered, 3);
      open(held);
      await g.waitForAll();
      assertEquals([seen, failed], [[0, 1, -2, 3], [-Infinity, -Infinity]]);
    });

    test(`ordered keeps the order of many async ${side} bodies`, async (g) => {
      const node = new FunctionNode(g, unlimited, on(doubleLater), { ordered: true, capacity: 5 });
      const seen = collect(g, node);
      for (const n of range(1000)) await node.put(n);
      await g.waitForAll();
      assertEquals(seen, range(1000).map((n) => 2 * n));
    });

    test(`capacity counts the messages that a limited ${side} node has not started`, async (g) => {
      const held = gate();
      const node = new FunctionNode(g, serial, on(gated), { data: held, capacity: 2 });
      const seen = collect(g, node);
      node.tryPut(0);
      await reaches(held.entered);
      assertEquals([1, 2, -1].map(node.tryPut), [true, true, false]);
      const [third, fourth] = [node.put(3), node.put(4)];
      assert(await isPending(third));
      open(held, 1);
      await third;
      assert(await isPending(fourth));
      assertFalse(node.tryPut(-1));
      open(held);
      await Promise.all([fourth, g.waitForAll()]);
      assertEquals(seen, range(5));
      assertStats(g, node, { peakQueued: 2 });
    });

    test(`capacity counts the messages that an unlimited ${side} node has not finished`, async (g) => {
      const held = gate();
      const node = new FunctionNode(g, unlimited, on(gated), { data: held, capacity: 3 });
      putAll(node, range(3));
      await reaches(held.entered, 3);
      assertFalse(node.tryPut(-1));
      const puts = Promise.all(range(20).map((n) => node.put(n)));
      assert(await isPending(puts));
      open(held);
      await g.waitForAll();
      await puts;
      assertEquals([valueOf(held.entered), valueOf(held.peak)], [23, 3]);
    });

    test(`starts no ${side} body while one of its successors is full`, async (g) => {
      const ran = counter();
      const node = new FunctionNode(g, serial, on(counted), { data: ran });
      const full = new QueueNode<number>(g, { capacity: 2 });
      makeEdge(node, full);
      const seen = collect(g, node);
      putAll(node, range(6));
      await eventually(() => seen.length === 2);
      assert(await isPending(g.waitForAll()));
      assertEquals(valueOf(ran), 2);
      const taken = [];
      for await (const n of full) taken.push(n);
      assertEquals([taken, seen], [range(6), range(6)]);
    });

    test(`a full successor still accepts what running ${side} bodies emit`, async (g) => {
      const held = gate();
      const node = new FunctionNode(g, 4, on(gated), { data: held });
      const full = new QueueNode<number>(g, { capacity: 1 });
      makeEdge(node, full);
      putAll(node, range(4));
      await reaches(held.entered, 4);
      open(held);
      await g.waitForAll();
      assertEquals(sorted(takeAll(full)), range(4));
    });
  }

  test("put leaves the admission queue when its signal aborts", async (g) => {
    const held = gate();
    const node = new FunctionNode(g, unlimited, gated, { data: held, capacity: 1 });
    const seen = collect(g, node);
    const controller = new AbortController();
    node.tryPut(0);
    const [aborted, next] = [node.put(-1, controller), node.put(1)];
    controller.abort(new Error("Enough"));
    await assertRejects(() => aborted, Error, "Enough");
    open(held);
    await next;
    await g.waitForAll();
    await assertRejects(() => node.put(-2, controller), Error, "Enough");
    assertEquals(seen, [0, 1]);
  });

  test("put delivers exactly the messages for which it resolves, when aborts race with room", async (g) => {
    const node = new FunctionNode(g, serial, same, { capacity: 1 });
    const seen = collect(g, node);
    const delivered: number[] = [];
    for (const round of range(100)) {
      const controller = new AbortController();
      const puts = range(5).map((n) => node.put(5 * round + n, controller).then(() => delivered.push(5 * round + n)));
      await puts[round % 3];
      controller.abort();
      await Promise.allSettled(puts);
    }
    await g.waitForAll();
    assertGreater(seen.length, 99);
    assertEquals(seen, sorted(delivered));
  });

  test("a loop of puts that never wait lets timers run", async (g) => {
    const node = new FunctionNode(g, serial, same);
    let fired = false;
    setTimeout(() => fired = true, 0);
    for (let count = 0; !fired && count < 2_000_000; count++) await node.put(count);
    assert(fired);
  });
});
