/** Back-pressure through whole graphs: nothing is lost, and nothing piles up. */

import { assert, assertEquals, assertFalse, assertLessOrEqual, assertStringIncludes } from "@std/assert";
import {
  BroadcastNode,
  BufferNode,
  type EdgeSource,
  type EdgeTarget,
  FunctionNode,
  type Graph,
  IndexerNode,
  InputNode,
  JoinNode,
  LimiterNode,
  makeEdge,
  MultifunctionNode,
  OverwriteNode,
  PriorityQueueNode,
  QueueNode,
  removeEdge,
  SequencerNode,
  serial,
  SplitNode,
  unlimited,
} from "@millrace/flow";
import { nodeErrorOf } from "../support/checks.ts";
import { gate, open, reaches, valueOf } from "../support/gates.ts";
import { chain, collect, queueAfter, queueInto, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { eventually, isPending } from "../support/waits.ts";
import { branch, countDown, expand, gated, gatedIfNegative, same } from "./bodies.ts";

/** An active source of the numbers below `count`, which counts how many have been read. */
function numbers(g: Graph, count: number, valueAt = (n: number) => n): InputNode<number> & { read: number } {
  const items = range(count).values().map((n) => (source.read++, valueAt(n)));
  const source: InputNode<number> & { read: number } = Object.assign(new InputNode(g, items), { read: 0 });
  queueMicrotask(() => source.activate());
  return source;
}

/** Resolves once nothing runs or moves, and checks that the graph is held back rather than done. */
async function untilHeldBack(g: Graph): Promise<void> {
  const moves = (): number => g.snapshot().nodes.reduce((sum, { received }) => sum + received, 0);
  await eventually(() => moves() > 0);
  for (let before = -1; before !== moves();) {
    before = moves();
    assert(await isPending(g.waitForAll()));
  }
}

type Route = (g: Graph, from: EdgeSource<number>, to: EdgeTarget<number>) => void;

function through(make: (g: Graph) => (EdgeTarget<number> & EdgeSource<number>)[]): Route {
  return (g, from, to) => chain(from, ...make(g), to);
}

function joined(make: (g: Graph) => JoinNode<[number, number]>): Route {
  return (g, from, to) => {
    const [join, split] = [make(g), new SplitNode<[number, number]>(g, { outputs: 2 })];
    for (const port of join.inputPorts) makeEdge(from, queueInto(g, port));
    makeEdge(join, split);
    makeEdge(split.outputPorts[1], to);
  };
}

const ROUTES: Record<string, Route> = {
  "BroadcastNode": through((g) => [new BroadcastNode(g)]),
  "QueueNode and a BufferNode": through((g) => [new QueueNode(g), new BufferNode(g)]),
  "OverwriteNode": through((g) => [new OverwriteNode(g)]),
  "LimiterNode": through((g) => [new LimiterNode(g, 10_000)]),
  "PriorityQueueNode": through((g) => [new PriorityQueueNode(g)]),
  "SequencerNode": through((g) => [new SequencerNode(g, (n: number) => n)]),
  "queueing JoinNode": joined((g) => new JoinNode(g, { inputs: 2 })),
  "reserving JoinNode": joined((g) => new JoinNode(g, { inputs: 2, policy: "reserving" })),
  "key-matching JoinNode": joined((g) => new JoinNode(g, { keys: [(n: number) => n, (n: number) => n] })),
  "IndexerNode": (g, from, to) => {
    const indexer = new IndexerNode<[number]>(g, { inputs: 1 });
    const untag = new FunctionNode(g, serial, ({ value }: { value: number }) => value, { capacity: 1 });
    makeEdge(from, indexer);
    makeEdge(indexer, untag);
    makeEdge(untag, to);
  },
  "chain of 300 BroadcastNodes": through((g) => range(300).map(() => new BroadcastNode(g))),
  "chain of 300 QueueNodes": through((g) => range(300).map(() => new QueueNode(g))),
};

suite("capacity", (test, threads) => {
  for (const [name, route] of Object.entries(ROUTES)) {
    test(`holds a source back through a ${name}, and loses nothing`, async (g) => {
      const source = numbers(g, 40);
      const out = new QueueNode<number>(g, { capacity: 3 });
      route(g, source, out);
      await untilHeldBack(g);
      assertLessOrEqual(source.read, 10);
      assertEquals(sorted(await Array.fromAsync(out)), range(40));
    });
  }

  test("holds a threaded node back through the nodes that the owner sorts", async (g) => {
    for (const name of ["PriorityQueueNode", "SequencerNode", "key-matching JoinNode"]) {
      const node = new FunctionNode(g, serial, same<number>);
      const out = new QueueNode<number>(g, { capacity: 3 });
      ROUTES[name](g, node, out);
      range(5000).forEach(node.tryPut);
      await untilHeldBack(g);
      assertLessOrEqual(statsOf(g, node).completed, 10, name);
      assertEquals((await Array.fromAsync(out)).length, 5000);
    }
  });

  test("refuses a direct put at a node that only passes on its successor's fullness", async (g) => {
    const [fan, out] = [new BroadcastNode<number>(g), new QueueNode<number>(g, { capacity: 2 })];
    makeEdge(fan, out);
    assertEquals(range(3).map(fan.tryPut), [true, true, false]);
    const puts = Promise.all([3, 4].map((n) => fan.put(n)));
    assert(await isPending(puts));
    assertEquals(await Array.fromAsync(out), [0, 1, 3, 4]);
    await puts;
  });

  test("bounds every node of a chain, long after batching has begun", async (g) => {
    const source = numbers(g, 20_000);
    const links = [[serial, 50], [unlimited, 7], [2, 1], [serial, 20]].map(([concurrency, capacity]) => ({
      capacity,
      node: new FunctionNode(g, concurrency, same<number>, { capacity }),
    }));
    chain(source, ...links.map(({ node }) => node), new BroadcastNode(g));
    assertEquals(sorted(await Array.fromAsync(queueAfter(g, links[3].node))), range(20_000));
    // Bodies that were running when a node filled up may still deliver.
    for (const { node, capacity } of links) assertLessOrEqual(statsOf(g, node).peakQueued, capacity + threads);
  });

  for (const [when, warmUp] of [["from the start", 0], ["after batching has begun", 5000]] as const) {
    test(`gives a fast and a slow consumer everything, and slows the source, ${when}`, async (g) => {
      const held = gate();
      const valueAt = (n: number): number => n === warmUp ? -1 : n;
      const source = numbers(g, warmUp + 2000, valueAt);
      const fan = new BroadcastNode<number>(g);
      const fast = new FunctionNode(g, serial, same<number>, { capacity: 100 });
      const slow = new FunctionNode(g, serial, gatedIfNegative, { capacity: 8, data: held });
      chain(source, new FunctionNode(g, serial, same<number>, { capacity: 16 }), fan);
      const outs = [fast, slow].map((consumer) => (makeEdge(fan, consumer), queueAfter(g, consumer)));
      await reaches(held.entered);
      await untilHeldBack(g);
      assertLessOrEqual(source.read - warmUp, 1 + 8 + 16 + 3);
      open(held);
      await g.waitForAll();
      for (const out of outs) assertEquals(takeAll(out), range(warmUp + 2000).map(valueAt));
      assertLessOrEqual(statsOf(g, slow).peakQueued, 8 + 1);
    });
  }

  test("is overfilled by no more than a message for each running body, when many nodes feed it", async (g) => {
    const out = new FunctionNode(g, serial, same<number>, { capacity: 5 });
    const seen = queueAfter(g, out);
    const nodes = range(4).map(() => new FunctionNode(g, serial, same<number>));
    for (const node of nodes) makeEdge(node, out);
    for (const n of range(8000)) nodes[n % 4].tryPut(n);
    await g.waitForAll();
    assertEquals(sorted(takeAll(seen)), range(8000));
    assertLessOrEqual(statsOf(g, out).peakQueued, 5 + nodes.length);
  });

  test("accepts all that a running body emits, and then starts no other", async (g) => {
    const many = new MultifunctionNode(g, serial, expand, { data: 10 });
    const out = new QueueNode<number>(g, { capacity: 2 });
    makeEdge(many, out);
    range(3).forEach(many.tryPut);
    await eventually(() => statsOf(g, many).completed > 0);
    await untilHeldBack(g);
    assertEquals([statsOf(g, many).completed, statsOf(g, out).queued], [1, 10]);
    assertEquals(await Array.fromAsync(out), range(30));
  });

  test("makes a queue skip a full successor, and stall only when all are", async (g) => {
    const outs = [2, 3].map((capacity) => new QueueNode<number>(g, { capacity }));
    const queue = queueInto(g, outs[0]);
    makeEdge(queue, outs[1]);
    assertEquals(range(6).map(queue.tryPut), [true, true, true, true, true, false]);
    await g.waitForAll();
    assertEquals(outs.map((out) => takeAll(out).length), [2, 3]);
  });

  test("is not passed on by a node with a body and no capacity", async (g) => {
    const source = numbers(g, 100);
    const [node, out] = [new FunctionNode(g, serial, same<number>), new QueueNode<number>(g, { capacity: 1 })];
    chain(source, node, out);
    await eventually(() => source.read === 100);
    await untilHeldBack(g);
    assertEquals(await Array.fromAsync(out), range(100));
  });

  test("lets go of a sender when the edge to the full node is removed", async (g) => {
    const source = numbers(g, 100);
    const [fan, full] = [new BroadcastNode<number>(g), new QueueNode<number>(g, { capacity: 1 })];
    chain(source, fan, full);
    const seen = collect(g, fan);
    await untilHeldBack(g);
    removeEdge(fan, full);
    await g.waitForAll();
    assertEquals([seen, takeAll(full)], [range(100), [0]]);
  });

  test("lets go of a sender when its full queue gains another successor", async (g) => {
    const source = numbers(g, 100);
    const full = new QueueNode<number>(g, { capacity: 1 });
    const queue = queueInto(g, full);
    makeEdge(source, queue);
    await untilHeldBack(g);
    const seen = collect(g, queue);
    await g.waitForAll();
    assertEquals([...takeAll(full), ...seen], range(100));
  });

  test("does not deadlock a diamond whose sides meet in a join", async (g) => {
    const source = numbers(g, 1000);
    const join = new JoinNode<[number, number]>(g, { inputs: 2 });
    const node = () => new FunctionNode(g, serial, same<number>, { capacity: 1 });
    chain(source, node(), join.inputPorts[0]);
    chain(source, node(), node(), node(), join.inputPorts[1]);
    const out = new QueueNode<[number, number]>(g, { capacity: 1 });
    makeEdge(join, out);
    assertEquals(await Array.fromAsync(out), range(1000).map((n) => [n, n]));
  });

  test("holds a source back at a join whose other side is slow and bounded", async (g) => {
    const held = gate();
    const source = numbers(g, 1000);
    const join = new JoinNode<[number, number]>(g, { inputs: 2 });
    makeEdge(source, join);
    chain(source, new FunctionNode(g, serial, gated<number>, { capacity: 2, data: held }), join.inputPorts[1]);
    await reaches(held.entered);
    await untilHeldBack(g);
    assertLessOrEqual(statsOf(g, join).queued, 4);
    open(held);
    await g.waitForAll();
    assertEquals([takeAll(join).length, valueOf(held.entered)], [1000, 1000]);
  });
});

suite("A cycle with capacities", (test) => {
  function doubling(g: Graph, capacity?: number): MultifunctionNode<number, [number]> {
    return new MultifunctionNode(g, serial, branch, { capacity, name: "branch" });
  }

  test("rejects the wait when it is full, naming its nodes and no others", async (g) => {
    const feeder = new FunctionNode(g, serial, same<number>, { capacity: 1, name: "feeder" });
    const twice = doubling(g, 2);
    const back = new FunctionNode(g, serial, same<number>, { capacity: 2, name: "back" });
    chain(feeder, twice, new BroadcastNode(g, { name: "fan" }), back, twice);
    makeEdge(twice, new QueueNode<number>(g, { name: "bystander" }));
    feeder.tryPut(30);
    const { message } = await nodeErrorOf(g.waitForAll(), "cycle");
    for (const name of ["branch", "fan", "back"]) assertStringIncludes(message, `"${name}"`);
    assertFalse(/feeder|bystander/.test(message), message);
    await g.reset();
    feeder.tryPut(1);
    await g.waitForAll();
  });

  test("rejects a call, a put and a loop that wait on it", async (g) => {
    const twice = doubling(g, 2);
    chain(twice, new QueueNode(g, { capacity: 2 }), twice);
    const puts = Promise.all(range(50).map(() => twice.put(30)));
    const waits = [puts, g.call(twice, 30), Array.fromAsync(new QueueNode(g))];
    await Promise.all(waits.map((wait) => nodeErrorOf(wait, "cycle")));
  });

  test("rejects the wait when a node fills its own input", async (g) => {
    const twice = doubling(g, 4);
    makeEdge(twice, twice);
    twice.tryPut(30);
    await nodeErrorOf(g.waitForAll(), '"branch" → "branch"');
  });

  test("runs to its end while there is room", async (g) => {
    const loop = new MultifunctionNode(g, serial, countDown, { outputs: 2, capacity: 2 });
    chain(loop, new FunctionNode(g, serial, same<number>, { capacity: 2 }), loop);
    const done = collect(g, loop.outputPorts[1]);
    await Promise.all([loop.put(500), loop.put(300)]);
    await g.waitForAll();
    assertEquals(done, [0, 0]);
  });

  test("runs to its end with one message and a capacity of 1, at any concurrency", async (g) => {
    for (const concurrency of [serial, unlimited]) {
      const loop = new MultifunctionNode(g, concurrency, countDown, { outputs: 2, capacity: 1 });
      chain(loop, new FunctionNode(g, concurrency, same<number>, { capacity: 1 }), loop);
      assertEquals(await g.call(loop, 100, loop.outputPorts[1]), [0]);
    }
  });

  test("never sticks if one node with a body has no capacity", async (g) => {
    const twice = doubling(g, 1);
    chain(twice, new FunctionNode(g, serial, same<number>), twice);
    twice.tryPut(9);
    await g.waitForAll();
    assertEquals(statsOf(g, twice).completed, 2 ** 10 - 1);
  });

  test("is not called stuck while it only waits for a full buffer outside it", async (g) => {
    const loop = new MultifunctionNode(g, serial, countDown, { outputs: 2, capacity: 8 });
    const out = new QueueNode<number>(g, { capacity: 1 });
    chain(loop, new FunctionNode(g, serial, same<number>, { capacity: 8 }), loop);
    makeEdge(loop.outputPorts[1], out);
    [1, 5, 9].forEach(loop.tryPut);
    await untilHeldBack(g);
    assertEquals(await Array.fromAsync(out), [0, 0, 0]);
  });
});
