import { assert, assertEquals, assertGreater, assertMatch, assertRejects, assertStringIncludes } from "@std/assert";
import { FunctionNode, Graph, makeEdge, NodeError, QueueNode, serial, toTable, unlimited } from "@millrace/flow";
import { assertStats, warningsOf } from "../support/checks.ts";
import { gate, open, reaches } from "../support/gates.ts";
import { putAll, queueAfter, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { eventually } from "../support/waits.ts";
import { double, failIfNegative, gated, same, SIDES } from "./bodies.ts";

/** Sends three messages from a node that keeps nothing to one that takes only the first. */
async function overflow(g: Graph, body: (n: number) => number): Promise<FunctionNode<number, number>> {
  const held = gate();
  const sender = new FunctionNode(g, serial, body, { name: "sender" });
  makeEdge(sender, new FunctionNode(g, serial, gated, { data: held, policy: "rejecting" }));
  putAll(sender, [1, 2, 3]);
  await eventually(() => statsOf(g, sender).completed === 3 || g.isCancelled);
  open(held);
  await g.waitForAll();
  return sender;
}

suite("Graph.snapshot, onDrop and toTable", (test) => {
  test("nodes and snapshot list nodes in the order of their creation, with edges", (g) => {
    const queue = new QueueNode<number>(g, { name: "twin" });
    const node = new FunctionNode(g, unlimited, double, { name: "twin" });
    const last = new FunctionNode(g, 3, same);
    makeEdge(queue, node);
    assert([queue, node, last].every((each, index) => g.nodes[index] === each));
    const { nodes, edges } = g.snapshot();
    assertEquals(nodes.map(({ id, name, kind, concurrency }) => [id, name, kind, concurrency]), [
      [0, "twin", "queue", 0],
      [1, "twin", "function", null],
      [2, last.name, "function", 3],
    ]);
    assertEquals(edges, [{ from: "twin", to: "twin", fromId: 0, toId: 1, fromPort: 0, toPort: 0 }]);
  });

  for (const { side, on } of SIDES) {
    test(`snapshot follows a ${side} node as it runs`, async (g) => {
      const held = gate();
      const node = new FunctionNode(g, 2, on(gated), { data: held });
      putAll(node, [0, 1]);
      await reaches(held.entered, 2);
      putAll(node, [2, 3, 4]);
      assertStats(g, node, { received: 5, completed: 0, running: 2, queued: 3, peakQueued: 3 });
      open(held);
      await g.waitForAll();
      assertStats(g, node, { received: 5, completed: 5, running: 0, queued: 0, peakQueued: 3, dropped: 0 });
      assertGreater(statsOf(g, node).busyMs, 0);
    });

    test(`onDrop gets what a ${side} node's successor refused`, async () => {
      const drops: unknown[] = [];
      const g = new Graph({ onDrop: (message, node) => drops.push([message, node]) });
      const sender = await overflow(g, on(double));
      assertEquals(drops, [[4, "sender"], [6, "sender"]]);
      assertStats(g, sender, { completed: 3, dropped: 2 });
      assertStats(g, g.nodes[1], { received: 1, rejected: 2 });
    });
  }

  test("snapshot counts a failure, and keeps its counters through reset and close", async (g) => {
    const node = new FunctionNode(g, serial, failIfNegative);
    putAll(node, [1, -1]);
    await assertRejects(() => g.waitForAll(), NodeError);
    await g.reset();
    await g.close();
    assertStats(g, node, { received: 2, completed: 1, failed: 1 });
  });

  test("snapshot accounts for every message at each instant of a flow", async (g) => {
    const [first, second] = [new FunctionNode(g, unlimited, same), new FunctionNode(g, serial, same)];
    makeEdge(first, second);
    putAll(first, range(20_000));
    await eventually(() => {
      const { nodes } = g.snapshot();
      for (const { received, completed, queued, running } of nodes) {
        assertEquals(completed + queued + running, received);
      }
      assertEquals(nodes[1].received, nodes[0].completed);
      return nodes[1].completed === 20_000;
    });
  });

  test("without onDrop, a node that drops warns once", async (g) => {
    const warnings = await warningsOf(() => overflow(g, double));
    assertEquals(warnings.length, 1);
    assertStringIncludes(warnings[0], '"sender"');
  });

  test("onDrop is not told of a result with no successor, or one that another successor took", async () => {
    const drops: unknown[] = [];
    const g = new Graph({ onDrop: (message) => drops.push(message) });
    const held = gate();
    const [lone, sender] = [new FunctionNode(g, serial, same), new FunctionNode(g, serial, same)];
    makeEdge(sender, new FunctionNode(g, serial, gated, { data: held, policy: "rejecting" }));
    const results = queueAfter(g, sender);
    putAll(lone, range(3));
    putAll(sender, range(3));
    await eventually(() => statsOf(g, sender).completed === 3);
    open(held);
    await g.waitForAll();
    assertEquals([drops, sorted(takeAll(results))], [[], range(3)]);
    assertEquals(g.snapshot().nodes.map(({ dropped }) => dropped), [0, 0, 0, 0]);
  });

  test("an onDrop that throws fails the graph", async () => {
    const g = new Graph({ onDrop: () => Promise.reject(new Error("Nothing may be lost")) });
    await warningsOf(() => assertRejects(() => overflow(g, double), NodeError, "Nothing may be lost"));
  });

  test("toTable has a heading, and an aligned line of counters for each node", async (g) => {
    const node = new FunctionNode(g, serial, double, { name: "double" });
    const queue = new QueueNode<number>(g, { name: "two\nlines\x1b" });
    makeEdge(node, queue);
    putAll(node, range(12));
    await g.waitForAll();
    const lines = toTable(g).split("\n");
    assertEquals(lines.map((line) => line.length), Array(3).fill(lines[0].length));
    assertMatch(lines[0], /^node +kind +received +completed +failed +rejected +dropped +queued /);
    assertMatch(lines[1], /^double +function +12 +12 +0 +0 +0 +0 /);
    assertMatch(lines[2], /^two\\nlines\\u001b +queue +12 +0 +0 +0 +0 +12 /);
  });
});
