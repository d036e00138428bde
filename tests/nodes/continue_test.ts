import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import {
  BroadcastNode,
  ContinueNode,
  type Graph,
  LimiterNode,
  makeEdge,
  NodeError,
  QueueNode,
  type Receiver,
  removeEdge,
} from "@millrace/flow";
import { type Counter, counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { collect, range, sorted } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import * as bodies from "./continue_bodies.ts";

/** Sends signals one at a time, and returns the number of firings after each. */
async function firingsAfter(g: Graph, signals: number, to: Receiver<unknown>, firings: Counter): Promise<number[]> {
  const counts: number[] = [];
  while (counts.length < signals) {
    assert(to.tryPut(undefined));
    await g.waitForAll();
    counts.push(valueOf(firings));
  }
  return counts;
}

suite("ContinueNode", (test) => {
  onBothSides(test, (test, side) => {
    test("with no threshold, fires on each signal and broadcasts the result", async (g) => {
      const node = new ContinueNode(g, side(bodies.fire), { data: counter() });
      const [first, second] = [collect(g, node), collect(g, node)];
      await g.waitForAll();
      assertEquals(first, []);
      range(1000).forEach(() => node.tryPut());
      await g.waitForAll();
      const expected = range(1000).map((n) => n + 1);
      assertEquals([sorted(first), sorted(second)], [expected, expected]);
    });

    test("waits for count plus one signal for each edge, whoever sends them", async (g) => {
      const firings = counter();
      const node = new ContinueNode(g, side(bodies.fire), { data: firings, count: 1 });
      const [talker, silent] = [new BroadcastNode(g), new BroadcastNode(g)];
      makeEdge(talker, node);
      makeEdge(silent, node);
      assertEquals(await firingsAfter(g, 6, talker, firings), [0, 0, 1, 1, 1, 2]);
    });

    test("removing an edge lowers the threshold by one, and never fires", async (g) => {
      const firings = counter();
      const node = new ContinueNode(g, side(bodies.fire), { data: firings, count: 2 });
      const senders = [new QueueNode(g), new LimiterNode(g, 1)];
      for (const sender of senders) makeEdge(sender, node);
      assertEquals(await firingsAfter(g, 3, node, firings), [0, 0, 0]);
      for (const sender of [...senders, ...senders]) removeEdge(sender, node);
      await g.waitForAll();
      assertEquals(valueOf(firings), 0);
      assertEquals(await firingsAfter(g, 5, node, firings), [1, 1, 2, 2, 3]);
    });

    test("loses no signal when predecessors race", async (g) => {
      const firings = counter();
      const start = new BroadcastNode(g);
      const node = new ContinueNode(g, side(bodies.fire), { data: firings });
      for (const _ of range(3)) {
        const step = new ContinueNode(g, bodies.fire, { data: counter() });
        makeEdge(start, step);
        makeEdge(step, node);
      }
      range(2000).forEach(start.tryPut);
      await g.waitForAll();
      assertEquals(valueOf(firings), 2000);
    });

    test("runs a wavefront in the order of its dependencies, time after time", async (g) => {
      const width = 8;
      const grid = new Int32Array(new SharedArrayBuffer(4 * width * width));
      const cells: ContinueNode[] = [];
      for (const index of range(grid.length)) {
        const above = [index - width, index % width === 0 ? -1 : index - 1].filter((other) => other >= 0);
        cells.push(new ContinueNode(g, side(bodies.countPaths), { data: { grid, index, above } }));
        for (const other of above) makeEdge(cells[other], cells[index]);
      }
      for (const _ of range(80)) {
        grid.fill(0);
        cells[0].tryPut();
        await g.waitForAll();
        assertEquals(grid.at(-1), 3432);
      }
    });

    test("firings overlap", async (g) => {
      const held = gate();
      const node = new ContinueNode(g, side(bodies.wait), { data: held });
      range(5).forEach(node.tryPut);
      await reaches(held.entered, 5);
      open(held);
      await g.waitForAll();
      assertEquals(valueOf(held.peak), 5);
    });

    test("takes any value as a signal, even one that cannot be copied", async (g) => {
      const firings = counter();
      const node = new ContinueNode(g, side(bodies.fire), { data: firings, count: 2 });
      for (const signal of [() => {}, new URL("file:///"), "text", Symbol()]) assert(node.tryPut(signal));
      await g.waitForAll();
      assertEquals(valueOf(firings), 2);
    });

    test("reset forgets signals, and with edges, their share of the threshold", async (g) => {
      const firings = counter();
      const node = new ContinueNode(g, side(bodies.fire), { data: firings, count: 2 });
      makeEdge(new BroadcastNode(g), node);
      assertEquals(await firingsAfter(g, 2, node, firings), [0, 0]);
      await g.reset();
      assertEquals(await firingsAfter(g, 4, node, firings), [0, 0, 1, 1]);
      await g.reset({ edges: true });
      assertEquals(await firingsAfter(g, 2, node, firings), [1, 2]);
    });

    test("a clone has only the constructor's count, and no signals", async (g) => {
      const firings = counter();
      const node = new ContinueNode(g, side(bodies.fire), { data: firings, count: 2 });
      makeEdge(new BroadcastNode(g), node);
      node.tryPut();
      assertEquals(await firingsAfter(g, 4, node.clone(), firings), [0, 1, 1, 2]);
    });

    test("its state sees every firing, and a clone starts afresh", async (g) => {
      const node = new ContinueNode(g, side(bodies.increment), { state: 0 });
      range(500).forEach(node.tryPut);
      await g.waitForAll();
      assertEquals([await node.copyBody(), await node.clone().copyBody()], [500, 0]);
    });

    test("a lightweight body's throw fails the graph, and not the put", async (g) => {
      const node = new ContinueNode(g, side(bodies.explode), { name: "fuse", policy: "lightweight" });
      const seen = collect(g, node);
      assert(node.tryPut());
      const error = await assertRejects(() => g.waitForAll(), NodeError, "boom");
      assertEquals([error.node, g.exceptionThrown, seen], ["fuse", true, []]);
    });

    test("a call that reaches it fails, and counts as no signal", async (g) => {
      const firings = counter();
      const node = new ContinueNode(g, side(bodies.fire), { name: "step", data: firings, count: 2 });
      await assertRejects(() => g.call(node, 1), Error, '"step"');
      assertEquals(await firingsAfter(g, 2, node, firings), [0, 1]);
    });
  });

  test("a closure fires inside the put only if it is lightweight", async (g) => {
    const order: string[] = [];
    for (const policy of ["queueing", "lightweight"] as const) {
      new ContinueNode(g, () => order.push(policy), { policy }).tryPut();
    }
    assertEquals(order, ["lightweight"]);
    await g.waitForAll();
    assertEquals(order, ["lightweight", "queueing"]);
  });

  test("successors of larger priority fire first", async (g) => {
    const order: number[] = [];
    const start = new BroadcastNode<void>(g);
    for (const priority of [1, 0, 3, 2]) makeEdge(start, new ContinueNode(g, () => order.push(priority), { priority }));
    start.tryPut();
    await g.waitForAll();
    assertEquals(order, [3, 2, 1, 0]);
  });

  test("refuses a bad count", (g) => {
    for (const count of [-1, 0.5, Infinity]) {
      assertThrows(() => new ContinueNode(g, () => {}, { count }), RangeError, "count");
    }
    assertEquals(g.nodes, []);
  });
});
