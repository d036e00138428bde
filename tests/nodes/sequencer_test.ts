import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import {
  FunctionNode,
  makeEdge,
  NodeError,
  QueueNode,
  RefusedError,
  SequencerNode,
  serial,
  unlimited,
} from "@millrace/flow";
import { same } from "../graph/bodies.ts";
import { assertStats, warningsOf } from "../support/checks.ts";
import { collect, putAll, range, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";

type Entry = [number: number, text: string];

const numberOf = ([number]: Entry): number => number;

suite("SequencerNode", (test) => {
  test("holds everything behind a gap, lets the graph go idle, and releases the sequence that fills it", async (g) => {
    const sequencer = new SequencerNode(g, same);
    const seen = collect(g, sequencer);
    putAll(sequencer, [2, 4, 1]);
    await g.waitForAll();
    assertEquals([seen, sequencer.tryGet(), sequencer.tryReserve()], [[], undefined, undefined]);
    sequencer.tryPut(0);
    await g.waitForAll();
    assertEquals(seen, [0, 1, 2]);
    assertStats(g, sequencer, { queued: 1 });
  });

  test("restores the order of a parallel node, before a bounded one", async (g) => {
    const sender = new FunctionNode(g, unlimited, same);
    const sequencer = new SequencerNode(g, same);
    const receiver = new FunctionNode(g, serial, same, { capacity: 2 });
    makeEdge(sender, sequencer);
    makeEdge(sequencer, receiver);
    const seen = collect(g, receiver);
    putAll(sender, range(1009).map((n) => n * 37 % 1009));
    await g.waitForAll();
    assertEquals(seen, range(1009));
  });

  test("refuses a direct put of a number that it holds or has released, and keeps the first", async (g) => {
    const sequencer = new SequencerNode(g, numberOf);
    putAll(sequencer, [[0, "first"], [2, "first"]]);
    assertEquals(sequencer.tryGet()?.value, [0, "first"]);
    assertEquals([sequencer.tryPut([0, "again"]), sequencer.tryPut([2, "again"])], [false, false]);
    await assertRejects(() => sequencer.put([2, "again"]), RefusedError);
    sequencer.tryPut([1, "first"]);
    assertEquals(takeAll(sequencer), [[1, "first"], [2, "first"]]);
  });

  test("drops a duplicate that comes over an edge, which does not jam its sender", async (g) => {
    const queue = new QueueNode<Entry>(g);
    const sequencer = new SequencerNode(g, numberOf);
    makeEdge(queue, sequencer);
    putAll(queue, [[1, "first"], [1, "again"], [0, "first"], [0, "again"], [2, "first"]]);
    assertEquals((await warningsOf(() => g.waitForAll())).length, 1);
    assertEquals(takeAll(sequencer), range(3).map((n) => [n, "first"]));
    assertStats(g, sequencer, { dropped: 2 });
  });

  test("holds a far number at no cost", (g) => {
    const sequencer = new SequencerNode(g, same);
    putAll(sequencer, [Number.MAX_SAFE_INTEGER, 2 ** 32, 0]);
    assertEquals(takeAll(sequencer), [0]);
  });

  test("names itself in the error for a number that is no index", async (g) => {
    const sequencer = new SequencerNode(g, same, { name: "order" });
    for (const n of [-1, 0.5, NaN, "0"]) assertThrows(() => sequencer.tryPut(n as number), NodeError, '"order"');
    const sender = new FunctionNode(g, serial, same);
    makeEdge(sender, sequencer);
    sender.tryPut(-1);
    const error = await assertRejects(() => g.waitForAll(), NodeError, "must be an integer");
    assertEquals([error.node, error.input], ["order", -1]);
  });
});
