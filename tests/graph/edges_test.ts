import { assert, assertEquals, assertFalse, assertThrows } from "@std/assert";
import { FunctionNode, Graph, makeEdge, QueueNode, removeEdge, serial, unlimited } from "@millrace/flow";
import { nextTurn } from "../../src/runtime/host.ts";
import { assertStats } from "../support/checks.ts";
import { gate, open, reaches, valueOf } from "../support/gates.ts";
import { collect, putAll, queueAfter, range, sorted, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { double, doubleLater, gated, same, SIDES } from "./bodies.ts";

suite("Edges", (test) => {
  test("makeEdge drains a buffer with no further put, and replays nothing from a function node", async (g) => {
    const node = new FunctionNode(g, serial, double);
    const queue = queueAfter(g, node);
    putAll(node, [1, 2]);
    await g.waitForAll();
    const [fromQueue, fromNode] = [collect(g, queue), collect(g, node)];
    await g.waitForAll();
    assertEquals([fromQueue, fromNode], [[2, 4], []]);
  });

  test("makeEdge twice delivers twice, and each removeEdge removes one", async (g) => {
    const node = new FunctionNode(g, serial, same);
    const queue = queueAfter(g, node);
    makeEdge(node.outputPorts[0], queue.inputPorts[0]);
    for (const n of [2, 1, 0, -1]) {
      node.tryPut(n);
      await g.waitForAll();
      removeEdge(node, queue);
    }
    assertEquals(takeAll(queue), [2, 2, 1]);
  });

  test("makeEdge refuses nodes of different graphs", (g) => {
    const [from, to] = [new QueueNode(g, { name: "from" }), new QueueNode(new Graph(), { name: "to" })];
    assertThrows(() => makeEdge(from, to), Error, 'node "from" to node "to" as they belong to different graphs');
    assertEquals(g.snapshot().edges, []);
  });

  for (const { side, on } of SIDES) {
    test(`removeEdge leaves a ${side} node what it has accepted`, async (g) => {
      const held = gate();
      const queue = new QueueNode<number>(g);
      const node = new FunctionNode(g, serial, on(gated), { data: held });
      makeEdge(queue, node);
      const seen = collect(g, node);
      putAll(queue, [1, 2, 3]);
      await reaches(held.entered);
      removeEdge(queue, node);
      queue.tryPut(4);
      open(held);
      await g.waitForAll();
      assertEquals([seen, takeAll(queue)], [[1, 2, 3], [4]]);
    });

    test(`removeEdge stops a rejecting ${side} node from pulling`, async (g) => {
      const held = gate();
      const queue = new QueueNode<number>(g);
      const node = new FunctionNode(g, serial, on(gated), { data: held, policy: "rejecting" });
      makeEdge(queue, node);
      const seen = collect(g, node);
      putAll(queue, [1, 2, 3]);
      await reaches(held.entered);
      removeEdge(queue, node);
      open(held);
      await g.waitForAll();
      assertEquals([seen, takeAll(queue)], [[1], [2, 3]]);
    });

    test(`a queue before a rejecting ${side} node loses nothing and leaves nothing stuck`, async (g) => {
      const sender = new FunctionNode(g, serial, same);
      const node = new FunctionNode(g, serial, on(doubleLater), { policy: "rejecting" });
      makeEdge(queueAfter(g, sender), node);
      const seen = collect(g, node);
      for (const n of range(1000)) {
        sender.tryPut(n);
        if (n % 7 === 0) await nextTurn();
      }
      await g.waitForAll();
      assertEquals(seen, range(1000).map(double));
    });

    test(`a rejecting ${side} node pulls from its senders in rotation`, async (g) => {
      const held = gate();
      const node = new FunctionNode(g, serial, on(gated), { data: held, policy: "rejecting" });
      const seen = collect(g, node);
      node.tryPut(-1);
      for (const sender of range(3)) {
        const queue = new QueueNode<number>(g);
        makeEdge(queue, node);
        putAll(queue, [sender, sender, sender]);
      }
      open(held);
      await g.waitForAll();
      assertEquals([1, 4, 7].map((start) => sorted(seen.slice(start, start + 3))), Array(3).fill([0, 1, 2]));
    });
  }

  test("removeEdge frees a node that its full successor held back", async (g) => {
    const node = new FunctionNode(g, serial, same);
    const full = new QueueNode<number>(g, { capacity: 1 });
    makeEdge(node, full);
    const seen = collect(g, node);
    full.tryPut(0);
    putAll(node, [1, 2]);
    const wait = g.waitForAll();
    removeEdge(node, full);
    await wait;
    assertEquals([seen, takeAll(full)], [[1, 2], [0]]);
  });

  test("edges that change under a flow hand each message to exactly one successor", async (g) => {
    const sender = new FunctionNode(g, unlimited, same);
    const queue = queueAfter(g, sender);
    const results = new QueueNode<number>(g);
    const takers = range(3).map(() => new FunctionNode(g, 2, same, { policy: "rejecting" }));
    for (const taker of takers) makeEdge(taker, results);
    for (const round of range(100)) {
      makeEdge(queue, takers[round % 3]);
      putAll(sender, range(30).map((n) => 30 * round + n));
      await nextTurn();
      removeEdge(queue, takers[(round + 2) % 3]);
    }
    await g.waitForAll();
    assertEquals(sorted(takeAll(results)), range(3000));
  });

  test("a broadcast reaches each successor once", async (g) => {
    const node = new FunctionNode(g, serial, same);
    const lists = range(4).map(() => collect(g, node));
    putAll(node, range(300));
    await g.waitForAll();
    assertEquals(lists, Array(4).fill(range(300)));
  });

  test("a single push skips a successor that refuses", async (g) => {
    const held = gate();
    const queue = new QueueNode<number>(g);
    const takers = range(3).map(() => new FunctionNode(g, serial, gated, { data: held, policy: "rejecting" }));
    for (const taker of takers) makeEdge(queue, taker);
    putAll(queue, range(5));
    await reaches(held.entered, 3);
    assertStats(g, queue, { queued: 2 });
    open(held);
    await g.waitForAll();
    assertEquals([valueOf(held.entered), takeAll(queue)], [5, []]);
  });

  test("a successor with a priority wins a single push", async (g) => {
    const queue = new QueueNode<number>(g);
    const [plain, urgent] = [0, 1].map((priority) => new FunctionNode(g, serial, same, { priority }));
    makeEdge(queue, plain);
    makeEdge(queue, urgent);
    putAll(queue, range(5));
    await g.waitForAll();
    assertStats(g, urgent, { received: 5 });
    assertStats(g, plain, { received: 0 });
  });

  test("a refused direct put is not tried again", async (g) => {
    const held = gate();
    const node = new FunctionNode(g, serial, gated, { data: held, policy: "rejecting" });
    const seen = collect(g, node);
    assert(node.tryPut(1));
    assertFalse(node.tryPut(2));
    open(held);
    await g.waitForAll();
    assertEquals(seen, [1]);
  });

  test("a chain of 3000 queues does not overflow the stack", async (g) => {
    const first = new QueueNode<number>(g);
    const last = range(3000).reduce((queue) => queueAfter(g, queue), first);
    makeEdge(last, new QueueNode<number>(g, { capacity: 10 }));
    putAll(first, [1]);
    await g.waitForAll();
    assertEquals(takeAll(g.nodes.at(-1) as QueueNode<number>), [1]);
  });
});
