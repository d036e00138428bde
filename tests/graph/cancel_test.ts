import { assert, assertEquals, assertFalse, assertRejects } from "@std/assert";
import {
  FunctionNode,
  Graph,
  makeEdge,
  PriorityQueueNode,
  QueueNode,
  SequencerNode,
  serial,
  unlimited,
} from "@millrace/flow";
import { assertStats } from "../support/checks.ts";
import { counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { collect, putAll, queueAfter, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { isPending } from "../support/waits.ts";
import { addUp, awaitAbort, cancelIfNegative, counted, double, gated, same, SIDES, spinUntilAbort } from "./bodies.ts";

suite("Graph.cancel and Graph.reset", (test) => {
  for (const { side, on } of SIDES) {
    test(`cancel lets a running ${side} body finish, and starts no other`, async (g) => {
      const held = gate();
      const ran = counter();
      const node = new FunctionNode(g, serial, on(gated), { data: held });
      const results = queueAfter(g, node);
      makeEdge(node, new FunctionNode(g, serial, on(counted), { data: ran }));
      putAll(node, range(5));
      await reaches(held.entered);
      g.cancel();
      const wait = g.waitForAll();
      assert(await isPending(wait));
      open(held);
      await wait;
      assertEquals([takeAll(results), valueOf(held.entered), valueOf(ran)], [[0], 1, 0]);
      assertEquals([g.isCancelled, g.exceptionThrown], [true, false]);
      assertStats(g, node, { received: 5, completed: 1, cancelled: 4, queued: 0, running: 0 });
    });

    test(`cancel lets the results of running ${side} bodies of an ordered node reach a buffer`, async (g) => {
      const held = gate();
      const node = new FunctionNode(g, 3, on(gated), { data: held, ordered: true });
      const results = queueAfter(g, node);
      putAll(node, range(5));
      await reaches(held.entered, 3);
      g.cancel();
      open(held);
      await g.waitForAll();
      assertEquals(takeAll(results), [0, 1, 2]);
    });

    test(`cancel aborts the signal that a ${side} body listens to`, async (g) => {
      const started = counter();
      const node = new FunctionNode(g, unlimited, on(awaitAbort), { data: started });
      const results = queueAfter(g, node);
      putAll(node, range(3));
      await reaches(started, 3);
      g.cancel();
      await g.waitForAll();
      assertEquals(takeAll(results), ["AbortError", "AbortError", "AbortError"]);
    });

    test(`context.cancel in a ${side} body cancels without a failure`, async (g) => {
      const node = new FunctionNode(g, serial, on(cancelIfNegative));
      const results = queueAfter(g, node);
      putAll(node, [1, -1]);
      node.tryPut(2);
      await g.waitForAll();
      assertEquals([takeAll(results), g.isCancelled, g.exceptionThrown], [[1, -1], true, false]);
    });

    test(`reset waits for a running ${side} body, discards its result and frees its slot`, async (g) => {
      const held = gate();
      const node = new FunctionNode(g, serial, on(gated), { data: held, policy: "rejecting" });
      const results = queueAfter(g, node);
      node.tryPut(1);
      await reaches(held.entered);
      const resets = Promise.all([g.reset(), g.reset()]);
      assert(await isPending(resets));
      assert(g.isCancelled);
      open(held);
      await resets;
      assert(node.tryPut(2));
      await g.waitForAll();
      assertEquals(takeAll(results), [2]);
    });

    test(`reset keeps a ${side} node's state, unless it is asked to restore bodies`, async (g) => {
      const node = new FunctionNode(g, serial, on(addUp), { state: { sum: 100 } });
      const seen = collect(g, node);
      for (const bodies of [false, true, false]) {
        node.tryPut(1);
        await g.waitForAll();
        await g.reset({ bodies });
      }
      assertEquals(seen, [101, 102, 101]);
      await g.reset({ bodies: true });
      assertEquals(await node.copyBody(), { sum: 100 });
    });
  }

  test("cancel shows in signal.aborted inside a busy loop", async (g) => {
    const started = counter();
    const node = new FunctionNode(g, serial, spinUntilAbort, { data: started });
    node.tryPut(0);
    await reaches(started);
    g.cancel();
    await g.waitForAll();
    assertStats(g, node, { completed: 1 });
  }, { minThreads: 1 });

  test("cancel closes the inputs at once, and until reset", async (g) => {
    const nodes = [new FunctionNode(g, serial, same), new QueueNode<number>(g), new SequencerNode(g, same)];
    g.cancel();
    assert(g.isCancelled);
    await g.waitForAll();
    for (const node of nodes) {
      assertFalse(node.tryPut(0));
      await assertRejects(() => node.put(0), Error, "cancelled");
    }
    await g.reset();
    assertEquals(nodes.map((node) => node.tryPut(0)), [true, true, true]);
  });

  test("cancel rejects a put that waits, even if a reset follows at once", async (g) => {
    const queue = new QueueNode<string>(g, { capacity: 1 });
    queue.tryPut("held");
    const waiting = assertRejects(() => queue.put("waiting"), Error, "cancelled");
    await g.reset();
    await waiting;
    assertEquals(takeAll(queue), []);
  });

  test("cancel ends a cycle that would go on for ever", async (g) => {
    const laps = counter();
    const node = new FunctionNode(g, unlimited, counted, { data: laps });
    makeEdge(node, node);
    node.tryPut(0);
    await reaches(laps, 1000);
    g.cancel();
    await g.waitForAll();
    assertStats(g, node, { completed: valueOf(laps), running: 0, queued: 0 });
  });

  test("a graph's signal cancels it, also if it has aborted already", async () => {
    const controller = new AbortController();
    const g = new Graph({ signal: controller.signal });
    assertFalse(g.isCancelled);
    controller.abort();
    assert(g.isCancelled);
    await g.waitForAll();
    assert(new Graph({ signal: controller.signal }).isCancelled);
  });

  test("reset empties buffers, ends reservations and rewinds sequencers", async (g) => {
    const buffers = [new QueueNode<number>(g), new PriorityQueueNode<number>(g), new SequencerNode(g, same)];
    for (const buffer of buffers) {
      putAll(buffer, [0, 1, 5]);
      assert(buffer.tryReserve());
    }
    await g.reset();
    for (const buffer of buffers) {
      assertStats(g, buffer, { queued: 0, cancelled: 3 });
      assertFalse(buffer.tryRelease());
      putAll(buffer, [0]);
      assertEquals(takeAll(buffer), [0]);
    }
  });

  test("reset keeps edges, unless it is asked to remove them", async (g) => {
    const queue = new QueueNode<number>(g);
    const node = new FunctionNode(g, serial, double, { policy: "rejecting" });
    makeEdge(queue, node);
    const seen = collect(g, node);
    putAll(queue, range(50));
    await g.reset();
    seen.length = 0;
    putAll(queue, [1, 2, 3]);
    await g.waitForAll();
    assertEquals(seen, [2, 4, 6]);

    await g.reset({ edges: true });
    putAll(queue, [4]);
    await g.waitForAll();
    assertEquals([g.snapshot().edges, takeAll(queue), seen], [[], [4], [2, 4, 6]]);
  });

  test("reset in the middle of a flow counts every message, and lets none into the next round", async (g) => {
    const first = new FunctionNode(g, unlimited, same, { ordered: true });
    const second = new FunctionNode(g, 2, double);
    makeEdge(first, second);
    const results = queueAfter(g, second);
    for (const round of range(30)) {
      putAll(first, range(round * 20).map(() => -1));
      await g.reset();
      putAll(first, range(20));
      await g.waitForAll();
      assertEquals(sorted(takeAll(results)), range(20).map(double));
    }
    for (const node of [first, second, results]) {
      const { received, completed, cancelled } = statsOf(g, node);
      assertEquals(completed + cancelled, received, node.name);
    }
  });
});
