import { assert, assertEquals, assertFalse, assertStrictEquals, assertThrows } from "@std/assert";
import {
  ContinueNode,
  FunctionNode,
  JoinNode,
  LimiterNode,
  makeEdge,
  MultifunctionNode,
  OverwriteNode,
  QueueNode,
  removeEdge,
  serial,
  unlimited,
  WriteOnceNode,
} from "@millrace/flow";
import { collect, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { eventually } from "../support/waits.ts";
import { compete, echo } from "./overwrite_bodies.ts";

suite("Nodes that hold one value", (test) => {
  for (const Node of [OverwriteNode, WriteOnceNode]) {
    test(`${Node.name} is invalid until a put, and a get leaves the value`, (g) => {
      const node = new Node<undefined>(g);
      assertEquals([node.isValid(), node.tryGet(), node.tryReserve()], [false, undefined, undefined]);
      assert(node.tryPut(undefined));
      assertEquals([node.isValid(), node.tryGet(), node.tryGet()], [true, { value: undefined }, { value: undefined }]);
    });

    test(`${Node.name} reserves without locking, and release and consume change nothing`, (g) => {
      const node = new Node<string>(g);
      node.tryPut("a");
      assertEquals([node.tryReserve(), node.tryReserve(), node.tryGet()], range(3).map(() => ({ value: "a" })));
      assertEquals([node.tryConsume(), node.tryRelease(), node.tryGet()], [true, true, { value: "a" }]);
    });

    test(`${Node.name} forgets its value at clear and at reset, and tells nobody`, async (g) => {
      const node = new Node<string>(g);
      const seen = collect(g, node);
      for (const forget of [() => node.clear(), () => g.reset()]) {
        assert(node.tryPut("a"));
        await g.waitForAll();
        await forget();
        assertEquals([node.isValid(), node.tryGet()], [false, undefined]);
      }
      await g.waitForAll();
      assertEquals(seen, ["a", "a"]);
    });

    test(`${Node.name} gives a new successor the value at once, and old ones nothing more`, async (g) => {
      const node = new Node<object>(g);
      const value = new URL("file:///");
      const early = collect(g, node);
      node.tryPut(value);
      const late = new QueueNode<object>(g);
      makeEdge(node, late);
      assertStrictEquals(late.tryGet()?.value, value);
      await g.waitForAll();
      assertEquals([early.length, late.tryGet()], [1, undefined]);
    });

    test(`${Node.name} copies its value for a new threaded successor, or refuses the edge`, async (g) => {
      const [node, far] = [new Node<unknown>(g), new FunctionNode(g, serial, echo)];
      const seen = collect(g, far);
      node.tryPut({ callback: echo });
      assertThrows(() => makeEdge(node, far), TypeError, "callback");
      assertEquals(node.tryGet(), { value: { callback: echo } });
      node.clear();
      node.tryPut({ words: ["mill"] });
      makeEdge(node, far);
      await g.waitForAll();
      assertEquals([seen, node.tryGet()], [[{ words: ["mill"] }], { value: { words: ["mill"] } }]);
    });

    test(`${Node.name} raises a continue node's threshold before its value counts as a signal`, async (g) => {
      const node = new Node<number>(g);
      const step = new ContinueNode(g, () => "fired", { count: 1 });
      const seen = collect(g, step);
      node.tryPut(1);
      makeEdge(node, step);
      await g.waitForAll();
      assertEquals(seen, []);
      step.tryPut();
      await g.waitForAll();
      assertEquals(seen, ["fired"]);
    });

    test(`${Node.name} pairs one value with every item at a reserving join`, async (g) => {
      const [node, items] = [new Node<string>(g), new QueueNode<number>(g)];
      const join = new JoinNode<[string, number]>(g, { inputs: 2, policy: "reserving" });
      makeEdge(node, join.inputPorts[0]);
      makeEdge(items, join.inputPorts[1]);
      const seen = collect(g, join);
      range(100).forEach(items.tryPut);
      await g.waitForAll();
      assertEquals(seen, []);
      node.tryPut("unit");
      await g.waitForAll();
      assertEquals(seen, range(100).map((n) => ["unit", n]));
    });

    test(`${Node.name} is pulled again and again by a node that refused it, until the edge goes`, async (g) => {
      const node = new Node<unknown>(g);
      const puller = new FunctionNode(g, serial, (value: unknown) => value, { policy: "rejecting" });
      makeEdge(node, puller);
      const seen = collect(g, puller);
      puller.tryPut("first");
      node.tryPut("again");
      await eventually(() => seen.length >= 10);
      removeEdge(node, puller);
      await g.waitForAll();
      assertEquals([...new Set(seen)], ["first", "again"]);
    });

    test(`${Node.name} is resent by a limiter that refused it, once for each decrement until clear`, async (g) => {
      const [node, limiter] = [new Node<string>(g), new LimiterNode<string>(g, 1)];
      makeEdge(node, limiter);
      const seen = collect(g, limiter);
      limiter.tryPut("first");
      node.tryPut("again");
      for (const round of range(3)) {
        if (round === 2) node.clear();
        limiter.decrementer.tryPut(undefined);
        await g.waitForAll();
      }
      assertEquals(seen, ["first", "again", "again"]);
    });

    test(`${Node.name} lets a call finish, and keeps its value`, async (g) => {
      const [far, node] = [new FunctionNode(g, serial, echo), new Node<unknown>(g)];
      makeEdge(far, node);
      assertEquals(await g.call(far, "kept", node), ["kept"]);
      assertEquals(node.tryGet(), { value: "kept" });
    });

    test(`${Node.name} has a clone with no value and no edges`, async (g) => {
      const node = new Node<number>(g);
      const seen = collect(g, node);
      node.tryPut(1);
      const clone = node.clone();
      assertFalse(clone.isValid());
      assert(clone instanceof Node && clone.tryPut(2));
      await g.waitForAll();
      assertEquals([seen, node.tryGet()], [[1], { value: 1 }]);
    });
  }

  test("OverwriteNode broadcasts every put inside it, equal or not, and keeps the last", (g) => {
    const node = new OverwriteNode<number>(g);
    const queues = range(2).map(() => new QueueNode<number>(g));
    for (const queue of queues) makeEdge(node, queue);
    assertEquals([1, 1, 2].map(node.tryPut), [true, true, true]);
    assertEquals([queues.map(takeAll), node.tryGet()], [[[1, 1, 2], [1, 1, 2]], { value: 2 }]);
  });

  test("OverwriteNode holds what it broadcast last when threads race", async (g) => {
    const [far, node] = [new FunctionNode(g, unlimited, echo), new OverwriteNode<unknown>(g)];
    makeEdge(far, node);
    const seen = collect(g, node);
    for (const n of range(3000)) far.tryPut({ n });
    await g.waitForAll();
    assertEquals(sorted(seen.map((value) => (value as { n: number }).n)), range(3000));
    assertEquals(node.tryGet(), { value: seen.at(-1) });
  });

  test("WriteOnceNode refuses later puts, and broadcasts none of them", async (g) => {
    const node = new WriteOnceNode<number>(g);
    const seen = collect(g, node);
    assertEquals([1, 2, 1].map(node.tryPut), [true, false, false]);
    await g.waitForAll();
    assertEquals([seen, node.tryGet()], [[1], { value: 1 }]);
  });

  test("WriteOnceNode lets exactly one of racing puts win", async (g) => {
    const racers = new MultifunctionNode(g, unlimited, compete, { outputs: 2 });
    const [node, winners] = [new WriteOnceNode<number>(g), new QueueNode<number>(g)];
    makeEdge(racers, node);
    makeEdge(racers.outputPorts[1], winners);
    for (const _ of range(100)) {
      range(16).forEach(racers.tryPut);
      await g.waitForAll();
      assertEquals(takeAll(winners), [node.tryGet()?.value]);
      node.clear();
    }
  });

  test("WriteOnceNode leaves a queue's items there, and the graph goes idle", async (g) => {
    const [queue, node] = [new QueueNode<number>(g), new WriteOnceNode<number>(g)];
    makeEdge(queue, node);
    [1, 2, 3].forEach(queue.tryPut);
    await g.waitForAll();
    node.clear();
    await g.waitForAll();
    assertFalse(node.isValid());
    queue.tryPut(4);
    await g.waitForAll();
    assertEquals([node.tryGet(), takeAll(queue)], [{ value: 2 }, [3, 4]]);
  });

  const dropped: unknown[] = [];
  test("WriteOnceNode's refusal of a result is a drop", async (g) => {
    const far = new FunctionNode(g, serial, echo);
    makeEdge(far, new WriteOnceNode(g));
    [1, 2, 3].forEach(far.tryPut);
    await g.waitForAll();
    assertEquals([dropped, statsOf(g, far).dropped], [[2, 3], 2]);
  }, { graph: { onDrop: (message) => dropped.push(message) } });
});
