/** What a call returns, and when. */

import { assert, assertEquals, assertFalse, assertRejects, assertStrictEquals } from "@std/assert";
import {
  AsyncNode,
  BroadcastNode,
  BufferNode,
  FunctionNode,
  type Gateway,
  Graph,
  IndexerNode,
  JoinNode,
  makeEdge,
  MultifunctionNode,
  OverwriteNode,
  PriorityQueueNode,
  QueueNode,
  RefusedError,
  removeEdge,
  ResourceLimitedNode,
  ResourceLimiter,
  serial,
  SplitNode,
  unlimited,
  WriteOnceNode,
} from "@millrace/flow";
import { heapBytesInUse } from "../../src/scheduler/worker.ts";
import { bump, counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { chain, collect, queueAfter, queueInto, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { isPending, spinUntil } from "../support/waits.ts";
import * as bodies from "./bodies.ts";

const { answerLater, byParity, countDown, counted, expand, gated, gatedIfNegative, increment, negate, same } = bodies;

suite("Graph.call", (test) => {
  test("answers its first large results before it has decoded the rest", async (g) => {
    const node = new FunctionNode(g, unlimited, bodies.same<Uint8Array>);
    const calls = range(40).map((n) => g.call(node, new Uint8Array(100_000).fill(n), node));
    spinUntil(() => statsOf(g, node).completed === calls.length);
    await Promise.race(calls);
    assert(heapBytesInUse() > 30 * 100_000, `Only ${heapBytesInUse()} bytes were left in the heap`);
    assertEquals((await Promise.all(calls)).map(([bytes]) => bytes.at(-1)), range(40));
  }, { minThreads: 1 });

  test("resolves with what the exit emitted, which goes no further, while other messages do", async (g) => {
    const [entry, exit] = range(2).map(() => new FunctionNode(g, serial, increment));
    makeEdge(entry, exit);
    const beyond = collect(g, exit);
    entry.tryPut(10);
    assertEquals(await g.call(entry, 1, exit), [3]);
    assertEquals(await g.call(entry, 1, entry), [2]);
    await g.waitForAll();
    assertEquals(beyond, [12]);
  });

  test("resolves with nothing if it has no exit, or does not reach it", async (g) => {
    const parity = new MultifunctionNode(g, serial, byParity, { outputs: 2 });
    const odd = collect(g, parity.outputPorts[1]);
    assertEquals([await g.call(parity, 1), odd], [[], [1]]);
    assertEquals([await g.call(parity, 3, parity.outputPorts[0]), odd], [[], [1, 3]]);
  });

  test("returns results in the order of their emission, whatever their values", async (g) => {
    const values = [3, undefined, null, NaN, "", [[]], new Map([[1, 2n]]), 1];
    const each = new MultifunctionNode(g, serial, (list: unknown[], [out]) => list.forEach(out.tryPut));
    const echo = new FunctionNode(g, serial, same<unknown>);
    makeEdge(each, echo);
    assertEquals(await g.call(each, values, echo), values);
  });

  test("passes a value by reference where no threaded body is near", async (g) => {
    const echo = new FunctionNode(g, serial, (url: URL) => url);
    const url = new URL("file:///mill");
    assertStrictEquals((await g.call(echo, url, echo))[0], url);
  });

  test("waits for a branch that does not lead to its exit", async (g) => {
    const held = gate();
    const fan = new BroadcastNode<number>(g);
    const exit = new FunctionNode(g, serial, increment);
    makeEdge(fan, exit);
    makeEdge(fan, new FunctionNode(g, serial, gated<number>, { data: held }));
    const answer = g.call(fan, 1, exit);
    await reaches(held.entered);
    assert(await isPending(answer));
    open(held);
    assertEquals(await answer, [2]);
  });

  test("does not wait for other calls, other messages or a reserved wait", async (g) => {
    const held = gate();
    const node = new FunctionNode(g, unlimited, gatedIfNegative, { data: held });
    g.reserveWait();
    node.tryPut(-1);
    const slow = g.call(node, -2, node);
    await reaches(held.entered, 2);
    assertEquals(await g.call(node, 3, node), [3]);
    open(held);
    assertEquals(await slow, [-2]);
    g.releaseWait();
  });

  test("does not count a put that a body makes by itself", async (g) => {
    const held = gate();
    const aside = new FunctionNode(g, serial, gated<number>, { data: held });
    const entry = new FunctionNode(g, serial, (n: number) => aside.tryPut(n));
    assertEquals(await g.call(entry, 1, aside), []);
    open(held);
  });

  test("can be made from a closure, into the same graph", async (g) => {
    const inner = new FunctionNode(g, serial, increment);
    const outer = new FunctionNode(g, unlimited, async (n: number) => (await g.call(inner, n, inner))[0] * 10);
    assertEquals(await Promise.all([1, 2].map((n) => g.call(outer, n, outer))), [[20], [30]]);
  });

  test("follows its message round a cycle", async (g) => {
    const loop = new MultifunctionNode(g, unlimited, countDown, { outputs: 2 });
    makeEdge(loop, loop);
    assertEquals(await Promise.all([0, 5, 500].map((n) => g.call(loop, n, loop.outputPorts[1]))), [[0], [0], [0]]);
    assertEquals(statsOf(g, loop).completed, 508);
  });

  test("follows its message through a resource-limited node, and a queue before a rejecting one", async (g) => {
    const limited = new ResourceLimitedNode<number, [number], [number]>(
      g,
      unlimited,
      [new ResourceLimiter([100])],
      (n, [out], [handle]) => out.tryPut(n + handle),
    );
    const picky = new FunctionNode(g, serial, increment, { policy: "rejecting" });
    chain(limited, new QueueNode<number>(g), new PriorityQueueNode<number>(g), new BufferNode<number>(g), picky);
    assertEquals(await Promise.all(range(200).map((n) => g.call(limited, n, picky))), range(200).map((n) => [n + 101]));
  });

  test("waits for the reservation of its own gateway", async (g) => {
    const go = counter();
    const later = new AsyncNode(g, serial, answerLater, { data: go });
    const answers = Promise.all([1, 2].map((n) => g.call(later, n, later)));
    assert(await isPending(answers));
    bump(go);
    assertEquals(await answers, [[1, -1], [2, -2]]);
  });

  test("does not count the node's own gateway, nor a body's once the call is over", async (g) => {
    const gateways: Gateway<string>[] = [];
    const node: AsyncNode<string, string> = new AsyncNode(g, serial, (word, gateway) => {
      gateways[0]?.tryPut("stale");
      gateways.push(gateway);
      node.gateway.tryPut("nobody's");
      gateway.tryPut(word);
    });
    const beyond = queueAfter(g, node);
    assertEquals([await g.call(node, "mill", node), await g.call(node, "race", node)], [["mill"], ["race"]]);
    assertEquals(takeAll(beyond), ["nobody's", "stale", "nobody's"]);
  });

  const HOLDERS = { BufferNode, QueueNode, PriorityQueueNode, OverwriteNode, WriteOnceNode };
  for (const [name, Holder] of Object.entries(HOLDERS)) {
    test(`is finished when its message rests in a ${name} with no successor`, async (g) => {
      const [entry, holder] = [new FunctionNode(g, serial, increment), new Holder<number>(g)];
      makeEdge(entry, holder);
      assertEquals([await g.call(entry, 1), holder.tryGet()], [[], { value: 2 }]);
    });

    test(`takes its result from a ${name} that is its exit`, async (g) => {
      const [entry, holder] = [new FunctionNode(g, serial, increment), new Holder<number>(g)];
      makeEdge(entry, holder);
      const beyond = collect(g, holder);
      assertEquals([await g.call(entry, 1, holder), beyond], [[2], []]);
    });

    test(`passes through a ${name}`, async (g) => {
      const [holder, exit] = [new Holder<number>(g), new FunctionNode(g, serial, increment)];
      makeEdge(holder, exit);
      assertEquals(await g.call(holder, 1, exit), [2]);
    });
  }

  test("is finished when its message is dropped, taken by a get, or left with no successor", async (g) => {
    const [fan, filled] = [new BroadcastNode<number>(g), new WriteOnceNode<number>(g)];
    filled.tryPut(0);
    makeEdge(fan, filled);
    assertEquals([await g.call(fan, 1), statsOf(g, fan).dropped], [[], 1]);
    const jammed = queueInto(g, filled);
    const [taken, left] = [g.call(jammed, 2), g.call(jammed, 3)];
    assert(await isPending(taken));
    assertEquals([jammed.tryGet(), await taken], [{ value: 2 }, []]);
    assert(await isPending(left));
    removeEdge(jammed, filled);
    assertEquals([await left, takeAll(jammed)], [[], [3]]);
  }, { graph: { onDrop() {} } });

  for (const kind of ["queueing", "key-matching"]) {
    const joinOf = (g: Graph) =>
      new JoinNode<[number, number]>(g, kind === "queueing" ? { inputs: 2 } : { keys: [() => "one", () => "one"] });

    test(`never pairs with another call or a plain message in a ${kind} join`, async (g) => {
      const held = gate();
      const [fan, join] = [new BroadcastNode<number>(g), joinOf(g)];
      chain(fan, new FunctionNode(g, unlimited, gatedIfNegative, { data: held }), join.inputPorts[0]);
      makeEdge(fan, join.inputPorts[1]);
      join.inputPorts[0].tryPut(99);
      const overtaken = g.call(fan, -1, join);
      assertEquals(await g.call(fan, 2, join), [[2, 2]]);
      open(held);
      assertEquals(await overtaken, [[-1, -1]]);
      join.inputPorts[1].tryPut(98);
      assertEquals(takeAll(join), [[99, 98]]);
    });
  }

  test("gives each of 3,000 concurrent calls its own results, through every kind that a call may pass", async (g) => {
    const go = counter();
    bump(go);
    const entry = new MultifunctionNode(g, unlimited, expand, { data: 2 });
    const fan = new BroadcastNode<number>(g);
    const keyed = new JoinNode<[number, number]>(g, { keys: [(n) => n % 2, (n) => -n % 2] });
    const split = new SplitNode<[number, number]>(g, { outputs: 2 });
    const zip = new JoinNode<[number, number]>(g, { inputs: 2 });
    const indexer = new IndexerNode<[number, [number, number]]>(g, { inputs: 2 });
    const exit = new FunctionNode(g, 3, same<{ tag: number; value: number | number[] }>);
    chain(entry, fan, new FunctionNode(g, unlimited, same<number>), keyed.inputPorts[0]);
    chain(fan, new FunctionNode(g, 2, negate), keyed.inputPorts[1]);
    makeEdge(keyed, split);
    chain(split.outputPorts[0], new FunctionNode(g, unlimited, increment, { ordered: true }), zip.inputPorts[0]);
    chain(split.outputPorts[1], new FunctionNode(g, serial, (n: number) => n), zip.inputPorts[1]);
    makeEdge(zip, indexer.inputPorts[1]);
    chain(fan, new AsyncNode(g, serial, answerLater, { data: go }), indexer.inputPorts[0]);
    makeEdge(indexer, exit);

    const answers = await Promise.all(range(3000).map((n) => g.call(entry, n, exit)));
    answers.forEach((results, call) => {
      const expected = [2 * call, 2 * call + 1].flatMap((n) => [`0: ${n}`, `0: ${-n}`, `1: ${n + 1},${-n}`]);
      assertEquals(results.map(({ tag, value }) => `${tag}: ${value}`).sort(), expected.sort());
    });
  });

  test("keeps calls and plain messages apart within a batch", async (g) => {
    const [entry, exit] = range(2).map(() => new FunctionNode(g, unlimited, increment));
    makeEdge(entry, exit);
    const plain = queueAfter(g, exit);
    range(3000).forEach(entry.tryPut);
    await g.waitForAll();
    takeAll(plain);
    const answers = range(3000).map((n) => (entry.tryPut(n), g.call(entry, -n, exit)));
    assertEquals(await Promise.all(answers), range(3000).map((n) => [2 - n]));
    await g.waitForAll();
    assertEquals(sorted(takeAll(plain)), range(3000).map((n) => n + 2));
  });

  const FULL = { "full": { capacity: 1 }, "rejecting": { policy: "rejecting" } } as const;
  for (const [kind, options] of Object.entries(FULL)) {
    test(`waits in the admission queue of a ${kind} entry, or with wait: false is refused`, async (g) => {
      const held = gate();
      const entry = new FunctionNode(g, serial, gated<number>, { ...options, data: held, name: "entry" });
      const seen = collect(g, entry);
      const calls = range(5).map((n) => g.call(entry, n));
      await reaches(held.entered);
      const refusal = await assertRejects(() => g.call(entry, 9, entry, { wait: false }), RefusedError);
      open(held);
      await Promise.all(calls);
      assertEquals([refusal.node, seen], ["entry", range(5)]);
      assertEquals(await g.call(entry, 5, entry, { wait: false }), [5]);
    });
  }

  test("is refused where no wait could help", async (g) => {
    const filled = new WriteOnceNode<number>(g);
    filled.tryPut(1);
    await assertRejects(() => g.call(filled, 2), RefusedError);
  });

  test("rejects, and never throws, when its arguments are bad", async (g) => {
    const ran = counter();
    const entry = new FunctionNode(g, serial, counted<unknown>, { data: ran, name: "entry" });
    const foreign = new QueueNode(new Graph(), { name: "foreign" });
    await assertRejects(() => g.call({} as never, 1), Error, "its entry");
    await assertRejects(() => g.call(entry, 1, {} as never), Error, "its exit");
    await assertRejects(() => g.call(foreign, 1), Error, '"foreign" belongs to another graph');
    await assertRejects(() => g.call(entry, 1, foreign), Error, '"foreign" belongs to another graph');
    await assertRejects(() => g.call(entry, 1, entry, { signal: "soon" as never }), Error, "signal");
    await assertRejects(() => g.call(entry, 1, entry, { wait: "no" as never }), Error, "wait");
    await assertRejects(() => g.call(entry, { run() {} }), TypeError, 'node "entry": a function at message.run');
    await g.waitForAll();
    assertEquals(valueOf(ran), 0);
    assertFalse(g.isCancelled);
  });
});
