/** Paths far longer than the stack is deep, and cycles that never end by themselves. */

import { assertEquals, assertGreater } from "@std/assert";
import {
  AsyncNode,
  BroadcastNode,
  ContinueNode,
  type EdgeSource,
  type EdgeTarget,
  FunctionNode,
  type Graph,
  IndexerNode,
  JoinNode,
  LimiterNode,
  makeEdge,
  MultifunctionNode,
  OverwriteNode,
  QueueNode,
  serial,
  SplitNode,
  unlimited,
} from "@millrace/flow";
import { chain, collect, queueAfter, range, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { eventually } from "../support/waits.ts";
import { countDown, expand, same } from "./bodies.ts";

const LENGTH = 12_000;
const LIGHT = { policy: "lightweight" } as const;

type Link = EdgeTarget<number> & EdgeSource<number>;

function joinAndSplit(g: Graph): Link {
  const [join, split] = [new JoinNode<[number]>(g, { inputs: 1 }), new SplitNode<[number]>(g, { outputs: 1 })];
  makeEdge(join, split);
  return { inputPorts: join.inputPorts, outputPorts: split.outputPorts };
}

const LINKS: Record<string, (g: Graph) => Link> = {
  "BroadcastNodes": (g) => new BroadcastNode(g),
  "QueueNodes": (g) => new QueueNode(g),
  "OverwriteNodes": (g) => new OverwriteNode(g),
  "LimiterNodes": (g) => new LimiterNode(g, 2 ** 30),
  "JoinNodes and SplitNodes": joinAndSplit,
  "lightweight closures": (g) => new FunctionNode(g, serial, (n: number) => n, LIGHT),
  "lightweight threaded bodies": (g) => new FunctionNode(g, serial, same<number>, LIGHT),
  "lightweight MultifunctionNodes": (g) => new MultifunctionNode(g, unlimited, expand, { ...LIGHT, data: 1 }),
  "AsyncNodes": (g) => new AsyncNode<number, number>(g, unlimited, (n, gateway) => gateway.tryPut(n)),
};

function pathOf(g: Graph, link: (g: Graph) => Link, length: number): [first: BroadcastNode<number>, last: Link] {
  const first = new BroadcastNode<number>(g);
  let last: Link = first;
  for (const _ of range(length)) makeEdge(last, last = link(g));
  return [first, last];
}

suite("A long path", (test) => {
  for (const [name, link] of Object.entries(LINKS)) {
    test(`of ${name} delivers what is put`, async (g) => {
      const [first, last] = pathOf(g, link, LENGTH);
      const out = queueAfter(g, last);
      range(2).forEach(first.tryPut);
      await g.waitForAll();
      assertEquals(takeAll(out).sort(), [0, 1]);
    });

    test(`round a cycle of ${name} leaves the owner free to cancel it`, async (g) => {
      const [first, last] = pathOf(g, link, 2);
      makeEdge(last, first);
      first.tryPut(0);
      await eventually(() => statsOf(g, first).received > LENGTH);
      g.cancel();
      await g.waitForAll();
      await g.reset();
      assertEquals(g.snapshot().nodes.filter(({ queued, running }) => queued + running > 0), []);
    });
  }

  for (const name of ["BroadcastNodes", "QueueNodes", "JoinNodes and SplitNodes"]) {
    test(`of ${name} passes on its end's fullness, and its room`, async (g) => {
      const [first, last] = pathOf(g, LINKS[name], 3000);
      const out = new QueueNode<number>(g, { capacity: 2 });
      makeEdge(last, out);
      for (const n of range(2)) await first.put(n), await g.waitForAll();
      assertEquals(first.tryPut(2), false);
      const puts = Promise.all([2, 3, 4].map((n) => first.put(n)));
      assertEquals(await Array.fromAsync(out), range(5));
      await puts;
    });
  }

  test("of lightweight ContinueNodes fires each once", async (g) => {
    let fired = 0;
    const steps = range(LENGTH).map(() => new ContinueNode(g, () => ++fired, LIGHT));
    steps.reduce((from, to) => (makeEdge(from, to), to));
    steps[0].tryPut();
    await g.waitForAll();
    assertEquals(fired, LENGTH);
  });

  test("of BroadcastNodes keeps the order of messages, and carries calls", async (g) => {
    const [first, last] = pathOf(g, LINKS.BroadcastNodes, 1000);
    const seen = collect(g, last);
    range(100).forEach(first.tryPut);
    assertEquals(await g.call(first, 7, last), [7]);
    await g.waitForAll();
    assertEquals(seen, range(100));
  });

  test("of IndexerNodes delivers its deeply nested value, and frees it", async (g) => {
    const indexers = range(LENGTH).map(() => new IndexerNode<[unknown]>(g, { inputs: 1 }));
    const seen = collect<unknown>(g, indexers.reduce((from, to) => (makeEdge(from, to), to)));
    indexers[0].inputPorts[0].tryPut("core");
    await g.waitForAll();
    let depth = 0;
    for (let value = seen[0]; value !== "core"; depth++) ({ value } = value as { value: unknown });
    assertEquals(depth, LENGTH);
  });

  test("round a lightweight cycle ends after 100,000 laps", async (g) => {
    const loop = new MultifunctionNode(g, unlimited, countDown, { ...LIGHT, outputs: 2 });
    chain(loop, new BroadcastNode(g), new FunctionNode(g, serial, same<number>, LIGHT), loop);
    assertEquals(await g.call(loop, 100_000, loop.outputPorts[1]), [0]);
  });

  test("round an endless cycle starves no other node", async (g) => {
    const [first, last] = pathOf(g, LINKS.BroadcastNodes, 1);
    const spin = new FunctionNode(g, unlimited, same<number>, LIGHT);
    const echo = new FunctionNode(g, serial, same<number>);
    makeEdge(last, first);
    makeEdge(spin, spin);
    first.tryPut(0);
    range(8).forEach(spin.tryPut);
    for (const n of range(5)) assertEquals(await g.call(echo, n, echo), [n]);
    assertGreater(statsOf(g, first).received, 1);
    g.cancel();
  });

  test("of 60 diamonds before a bounded node is not walked once for each of its routes", async (g) => {
    const diamond = (): Link => {
      const [fan, join] = [new BroadcastNode<number>(g), new JoinNode<[number, number]>(g, { inputs: 2 })];
      const split = new SplitNode<[number, number]>(g, { outputs: 2 });
      for (const port of join.inputPorts) makeEdge(fan, port);
      makeEdge(join, split);
      return { inputPorts: fan.inputPorts, outputPorts: split.outputPorts };
    };
    const [first, last] = pathOf(g, diamond, 60);
    const out = new QueueNode<number>(g, { capacity: 1 });
    makeEdge(last, out);
    await first.put(7);
    assertEquals(await Array.fromAsync(out), [7]);
  });
});
