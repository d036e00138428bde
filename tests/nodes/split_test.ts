import { assert, assertEquals, assertFalse, assertStrictEquals, assertThrows } from "@std/assert";
import { FunctionNode, JoinNode, makeEdge, QueueNode, serial, SplitNode, WriteOnceNode } from "@millrace/flow";
import { same, withText } from "../messaging/bodies.ts";
import { nodeErrorOf } from "../support/checks.ts";
import { bump, counter } from "../support/gates.ts";
import { collect, queueAfter, queueInto, range, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";

type Pair = [number, string];

suite("SplitNode", (test) => {
  test("broadcasts each element on its port, within the put", (g) => {
    const split = new SplitNode<[number, string, undefined]>(g, { outputs: 3 });
    const outs = [...split.outputPorts, split].map((port) => queueAfter<unknown>(g, port));
    assert(split.tryPut([1, "one", undefined]));
    assertEquals(outs.map(takeAll), [[1], ["one"], [undefined], [1]]);
  });

  test("accepts with no successor, and keeps nothing", (g) => {
    const split = new SplitNode<Pair>(g, { outputs: 2 });
    assert(split.tryPut([1, "one"]));
    for (const port of split.outputPorts) assertEquals([port.tryGet(), port.tryReserve()], [undefined, undefined]);
    assertEquals(statsOf(g, split).dropped, 0);
  });

  const dropped: unknown[] = [];
  test("drops an element that is refused, and delivers the others", async (g) => {
    const split = new SplitNode<Pair>(g, { outputs: 2, name: "halves" });
    makeEdge(split.outputPorts[0], new WriteOnceNode<number>(g));
    const words = queueAfter(g, split.outputPorts[1]);
    assert(split.tryPut([1, "one"]) && split.tryPut([2, "two"]));
    await g.waitForAll();
    assertEquals([takeAll(words), dropped], [["one", "two"], [[2, "halves"]]]);
  }, { graph: { onDrop: (...drop) => dropped.push(drop) } });

  test("takes apart what a threaded body returns, for other threaded bodies", async (g) => {
    const pairs = new FunctionNode(g, serial, withText);
    const split = new SplitNode<Pair>(g, { outputs: 2 });
    makeEdge(pairs, split);
    const outs = split.outputPorts.map((port) => {
      const echo = new FunctionNode(g, serial, same<unknown>);
      makeEdge<unknown>(port, echo);
      return collect(g, echo);
    });
    range(500).forEach(pairs.tryPut);
    await g.waitForAll();
    assertEquals(outs, [range(500), range(500).map((n) => `#${n}`)]);
  });

  test("undoes a join, by reference, also where tuples nest", async (g) => {
    const join = new JoinNode<[[URL, number], string]>(g, { inputs: 2 });
    const outer = new SplitNode<[[URL, number], string]>(g, { outputs: 2 });
    const inner = new SplitNode<[URL, number]>(g, { outputs: 2 });
    makeEdge(join, outer);
    makeEdge(outer, inner);
    const [urls, numbers] = [collect(g, inner), collect(g, inner.outputPorts[1])];
    const url = new URL("file:///mill");
    join.inputPorts[0].tryPut([url, 7]);
    join.inputPorts[1].tryPut("race");
    await g.waitForAll();
    assertStrictEquals(urls[0], url);
    assertEquals(numbers, [7]);
  });

  test("sends the elements that the array had at the put", (g) => {
    const split = new SplitNode<Pair>(g, { outputs: 2 });
    const numbers = queueAfter(g, split);
    const reused: Pair = [0, ""];
    for (reused[0] of range(3)) split.tryPut(reused);
    assertEquals(takeAll(numbers), [0, 1, 2]);
  });

  test("lets a held element go to a threaded body later, though its sibling cannot be copied", async (g) => {
    const split = new SplitNode<[number, () => void]>(g, { outputs: 2 });
    const numbers = queueAfter(g, split);
    split.tryPut([7, () => {}]);
    const echo = new FunctionNode(g, serial, same<number>);
    const seen = collect(g, echo);
    makeEdge(numbers, echo);
    await g.waitForAll();
    assertEquals(seen, [7]);
  });

  test("leaves each element of a copied array as it was, and shared memory shared", async (g) => {
    const shared = counter();
    const elements = [shared, -0, 2n, new Map([["mill", [new Date(0)]]]), new Uint8Array([1, 2]), null];
    const source = new FunctionNode(g, serial, same<unknown[]>);
    const split = new SplitNode<unknown[]>(g, { outputs: elements.length });
    makeEdge(source, split);
    const outs = split.outputPorts.map((port) => {
      const echo = new FunctionNode(g, serial, same<unknown>);
      makeEdge(port, echo);
      return collect(g, echo);
    });
    for (const _ of range(20)) source.tryPut(elements);
    await g.waitForAll();
    bump(shared);
    assertEquals(outs, elements.map((element) => range(20).map(() => element)));
  });

  test("keeps the order of copied arrays, arrays by reference and calls", async (g) => {
    const split = new SplitNode<Pair>(g, { outputs: 2 });
    const copied = new FunctionNode(g, serial, withText);
    const plain = new FunctionNode(g, serial, (n: number): Pair => [n, "plain"]);
    const numbers = queueAfter(g, split);
    for (const source of [copied, plain]) makeEdge(source, split);
    const calls = range(500).map((n) => {
      copied.tryPut(2 * n);
      plain.tryPut(2 * n + 1);
      return g.call(n % 2 === 0 ? copied : plain, -n, split);
    });
    assertEquals(await Promise.all(calls), range(500).map((n) => [-n]));
    await g.waitForAll();
    const seen = takeAll(numbers);
    for (const odd of [0, 1]) assertEquals(seen.filter((n) => n % 2 === odd), range(500).map((n) => 2 * n + odd));
  });

  test("takes from a queue only what a full successor has room for", async (g) => {
    const split = new SplitNode<Pair>(g, { outputs: 2 });
    const out = new QueueNode<number>(g, { capacity: 3 });
    makeEdge(split, out);
    queueInto(g, split, range(100).map((n): Pair => [n, ""]));
    assertEquals(await Array.fromAsync(out), range(100));
    assertEquals(statsOf(g, out).peakQueued, 3);
  });

  const NOT_PAIRS = [[1], [1, 2, 3], "ab", 2, null, { length: 2 }, { a: 1, b: 2 }, new Uint8Array(2), new Set([1, 2])];

  test("throws on a put of anything but an array of its length", (g) => {
    const split = new SplitNode<Pair>(g, { outputs: 2, name: "halves" });
    for (const bad of NOT_PAIRS) assertThrows(() => split.tryPut(bad as Pair), Error, '"halves"');
    assertFalse(g.isCancelled);
  });

  for (const [kind, body] of [["threaded body", same<unknown>], ["closure", (value: unknown) => value]] as const) {
    test(`fails the graph when a ${kind} sends it anything else`, async (g) => {
      const source = new FunctionNode(g, serial, body);
      const split = new SplitNode<Pair>(g, { outputs: 2, name: "halves" });
      makeEdge(source, split as never);
      for (const bad of NOT_PAIRS) {
        source.tryPut(bad);
        const { node, input } = await nodeErrorOf(g.waitForAll(), "array of 2");
        assertEquals([node, input], ["halves", bad]);
        await g.reset();
      }
    });

    test(`fails the graph when an element from a ${kind} is not the array that a second split needs`, async (g) => {
      const source = new FunctionNode(g, serial, body);
      const outer = new SplitNode<[Pair]>(g, { outputs: 1 });
      const inner = new SplitNode<Pair>(g, { outputs: 2, name: "inner" });
      makeEdge(source, outer as never);
      makeEdge(outer, inner);
      collect(g, inner.outputPorts[1]);
      for (const bad of NOT_PAIRS) {
        source.tryPut([bad]);
        assertEquals((await nodeErrorOf(g.waitForAll(), "array of 2")).node, "inner");
        await g.reset();
      }
    });
  }

  test("refuses a port count that is not a positive integer", (g) => {
    for (const outputs of [0, -1, 1.5, undefined]) {
      assertThrows(() => new SplitNode<unknown[]>(g, { outputs: outputs as number }), Error, "outputs");
    }
  });

  test("clone has the same ports and no edges", (g) => {
    const split = new SplitNode<Pair>(g, { outputs: 2 });
    const numbers = queueAfter(g, split);
    const clone = split.clone();
    const words = queueAfter(g, clone.outputPorts[1]);
    clone.tryPut([1, "one"]);
    assertEquals([takeAll(numbers), takeAll(words)], [[], ["one"]]);
  });
});
