import { assert, assertEquals, assertFalse, assertLessOrEqual, assertThrows } from "@std/assert";
import {
  BroadcastNode,
  FunctionNode,
  type Graph,
  IndexerNode,
  InputNode,
  LimiterNode,
  makeEdge,
  type QueueNode,
  removeEdge,
  serial,
  SplitNode,
  unlimited,
  WriteOnceNode,
} from "@millrace/flow";
import { counted, entering, gated, leaving, same } from "../messaging/bodies.ts";
import { nodeErrorOf } from "../support/checks.ts";
import { bump, counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { chain, collect, queueAfter, queueInto, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { isPending } from "../support/waits.ts";

function limiterWithQueue(g: Graph, threshold: number): [LimiterNode<number>, QueueNode<number>] {
  const limiter = new LimiterNode<number>(g, threshold);
  return [limiter, queueAfter(g, limiter)];
}

/** Fills the limiter, and returns how many slots were free. */
function fill(limiter: LimiterNode<number>): number {
  return range(20).filter(limiter.tryPut).length;
}

suite("LimiterNode", (test) => {
  test("passes on as many messages as its threshold, within the put, and keeps none", (g) => {
    const [limiter, out] = limiterWithQueue(g, 3);
    assertEquals(range(5).map(limiter.tryPut), [true, true, true, false, false]);
    assertEquals(takeAll(out), [0, 1, 2]);
    assertEquals([limiter.tryGet(), limiter.tryReserve()], [undefined, undefined]);
    assertEquals([limiter.tryRelease(), limiter.tryConsume()], [false, false]);
    const { received, completed, rejected, queued } = statsOf(g, limiter);
    assertEquals({ received, completed, rejected, queued }, { received: 3, completed: 3, rejected: 2, queued: 0 });
  });

  test("refuses everything at a threshold of 0, also after a decrement", (g) => {
    const [limiter] = limiterWithQueue(g, 0);
    assert(limiter.decrementer.tryPut("go"));
    assertEquals(fill(limiter), 0);
  });

  test("refuses a threshold that is not a whole number", (g) => {
    for (const bad of [-1, 1.5, NaN, "2", undefined]) {
      assertThrows(() => new LimiterNode(g, bad as number, { name: "gate" }), Error, 'node "gate" as threshold');
    }
    assertEquals(g.nodes, []);
  });

  test("counts a message once, however many successors get it", (g) => {
    const [limiter, first] = limiterWithQueue(g, 2);
    const second = queueAfter(g, limiter);
    assertEquals(fill(limiter), 2);
    assertEquals([takeAll(first), takeAll(second)], [[0, 1], [0, 1]]);
  });

  test("frees nothing when work downstream ends", async (g) => {
    const limiter = new LimiterNode<number>(g, 2);
    makeEdge(limiter, new FunctionNode(g, unlimited, same<number>));
    assertEquals(fill(limiter), 2);
    await g.waitForAll();
    assertEquals(fill(limiter), 0);
  });

  test("does not count a message that no successor takes", (g) => {
    const limiter = new LimiterNode<number>(g, 3);
    assertEquals(fill(limiter), 0);
    makeEdge(limiter, new WriteOnceNode<number>(g));
    assertEquals(fill(limiter), 1);
    queueAfter(g, limiter);
    assertEquals(fill(limiter), 2);
  });

  test("frees one slot for each signal, however many edges lead to the decrementer", (g) => {
    const [limiter] = limiterWithQueue(g, 5);
    const signals = range(3).map(() => new BroadcastNode<unknown>(g));
    for (const signal of signals) makeEdge(signal, limiter.decrementer);
    fill(limiter);
    for (const value of [undefined, 4, () => {}]) {
      signals[0].tryPut(value);
      assertEquals(fill(limiter), 1);
    }
  });

  test("gives no credit for a decrement at a count of 0", (g) => {
    const [limiter] = limiterWithQueue(g, 2);
    assert(limiter.decrementer.tryPut(null));
    assert(limiter.decrementBy.tryPut(5));
    assertEquals(fill(limiter), 2);
  });

  test("decrementBy subtracts an integer, and keeps the count between 0 and the threshold", (g) => {
    const [limiter] = limiterWithQueue(g, 5);
    fill(limiter);
    const freedBy = (...amounts: number[]): number => (amounts.forEach(limiter.decrementBy.tryPut), fill(limiter));
    assertEquals([freedBy(0), freedBy(3), freedBy(2 ** 40), freedBy(4, -1), freedBy(-(2 ** 40), 2)], [0, 3, 5, 3, 2]);
  });

  test("decrementBy takes an integer from a threaded body, and from an element of a split", async (g) => {
    const [limiter] = limiterWithQueue(g, 9);
    const amounts = new FunctionNode(g, serial, same<number>);
    const split = new SplitNode<[number, string]>(g, { outputs: 2 });
    makeEdge(amounts, limiter.decrementBy);
    makeEdge(split, limiter.decrementBy);
    fill(limiter);
    amounts.tryPut(2);
    split.tryPut([3, "three"]);
    await g.waitForAll();
    assertEquals(fill(limiter), 5);
  });

  test("decrementBy throws on a put of anything else, and fails the graph on one that comes over an edge", async (g) => {
    const limiter = new LimiterNode<number>(g, 1, { name: "gate" });
    for (const bad of [0.5, NaN, "1", 1n]) {
      assertThrows(() => limiter.decrementBy.tryPut(bad as number), Error, "integer");
    }
    assertFalse(g.isCancelled);
    queueInto(g, limiter.decrementBy, [0.5]);
    assertEquals((await nodeErrorOf(g.waitForAll(), "integer")).node, "gate");
  });

  test("pulls from a queue after a decrement, until it is full again", async (g) => {
    const [limiter, out] = limiterWithQueue(g, 3);
    const waiting = queueInto(g, limiter, range(8));
    await g.waitForAll();
    assertEquals(takeAll(out), [0, 1, 2]);
    limiter.decrementBy.tryPut(2);
    await g.waitForAll();
    assertEquals([takeAll(out), takeAll(waiting)], [[3, 4], [5, 6, 7]]);
  });

  test("serves several waiting queues in rotation", async (g) => {
    const [limiter, out] = limiterWithQueue(g, 1);
    limiter.tryPut(0);
    for (const n of [1, 2, 3]) queueInto(g, limiter, [n, n, n]);
    for (const _ of range(6)) {
      limiter.decrementer.tryPut(null);
      await g.waitForAll();
    }
    assertEquals(sorted(takeAll(out)), [0, 1, 1, 2, 2, 3, 3]);
  });

  test("starts to pull when it gains its first successor", async (g) => {
    const limiter = new LimiterNode<number>(g, 2);
    queueInto(g, limiter, range(5));
    await g.waitForAll();
    const seen = collect(g, limiter);
    await g.waitForAll();
    assertEquals(seen, [0, 1]);
  });

  test("pulls nothing over an edge that was removed while it was full", async (g) => {
    const [limiter, out] = limiterWithQueue(g, 1);
    const waiting = queueInto(g, limiter, range(3));
    await g.waitForAll();
    removeEdge(waiting, limiter);
    limiter.decrementer.tryPut(null);
    await g.waitForAll();
    assertEquals([takeAll(out), takeAll(waiting)], [[0], [1, 2]]);
  });

  test("loses nothing between a queue and a rejecting node, also through an indexer and a second limiter", async (g) => {
    const [first, second] = [new LimiterNode<number>(g, 500), new LimiterNode<number>(g, 400)];
    const indexer = new IndexerNode<[number]>(g, { inputs: 1 });
    const picky = new FunctionNode(g, serial, same<{ value: number }>, { policy: "rejecting" });
    chain(first, second, indexer);
    makeEdge(indexer, picky);
    const seen = collect(g, picky);
    const waiting = queueInto(g, first, range(410));
    await g.waitForAll();
    assertEquals([...seen.map(({ value }) => value), ...takeAll(waiting)], range(410));
    assertEquals(seen.length, 400);
  });

  test("lets the graph go idle when its successor refuses for good", async (g) => {
    const limiter = new LimiterNode<number>(g, 5);
    makeEdge(limiter, new WriteOnceNode<number>(g));
    const waiting = queueInto(g, limiter, range(3));
    await g.waitForAll();
    assertEquals(takeAll(waiting), [1, 2]);
  });

  const dropped: unknown[] = [];
  test("makes a sender that keeps nothing drop what it refuses", async (g) => {
    const [limiter, out] = limiterWithQueue(g, 2);
    const source = new FunctionNode(g, serial, same<number>, { name: "source" });
    makeEdge(source, limiter);
    range(4).forEach(source.tryPut);
    await g.waitForAll();
    assertEquals([takeAll(out), dropped], [[0, 1], [[2, "source"], [3, "source"]]]);
  }, { graph: { onDrop: (...drop) => dropped.push(drop) } });

  test("put waits for a decrement, in order, without keeping the graph from going idle", async (g) => {
    const [limiter, out] = limiterWithQueue(g, 1);
    const puts = range(3).map((n) => limiter.put(n));
    await g.waitForAll();
    assert(await isPending(puts[1]));
    limiter.decrementer.tryPut(null);
    await puts[1];
    assert(await isPending(puts[2]));
    limiter.decrementer.tryPut(null);
    await puts[2];
    assertEquals(takeAll(out), [0, 1, 2]);
  });

  test("keeps a source at most one item ahead of its threshold", async (g) => {
    const [read, held] = [counter(), gate()];
    const source = new InputNode(g, range(50).values().map((n) => (bump(read), n)));
    const limiter = new LimiterNode<number>(g, 3);
    const work = new FunctionNode(g, unlimited, gated<number>, { data: held });
    chain(source, limiter, work, limiter.decrementer);
    const seen = collect(g, work);
    source.activate();
    await reaches(held.entered, 3);
    assert(await isPending(reaches(held.entered, 4)));
    assertLessOrEqual(valueOf(read), 4);
    open(held);
    await g.waitForAll();
    assertEquals([sorted(seen), valueOf(held.peak)], [range(50), 3]);
  });

  test("never overshoots when threads race to put", async (g) => {
    const [limiter, out] = limiterWithQueue(g, 100);
    const racers = range(4).map(() => new FunctionNode(g, unlimited, same<number>));
    for (const racer of racers) makeEdge(racer, limiter);
    for (const n of range(2000)) racers[n % 4].tryPut(n);
    await g.waitForAll();
    assertEquals(takeAll(out).length, 100);
    assertEquals(racers.reduce((sum, racer) => sum + statsOf(g, racer).dropped, 0), 1900);
  }, { graph: { onDrop() {} } });

  test("has a count of 0 after a reset, and so has its clone, without its edges", async (g) => {
    const [limiter] = limiterWithQueue(g, 2);
    fill(limiter);
    const clone = limiter.clone();
    assertEquals(fill(clone), 0);
    queueAfter(g, clone);
    assertEquals([fill(clone), fill(limiter)], [2, 0]);
    await g.reset();
    assertEquals(fill(limiter), 2);
  });
});

const MANY = 100_000;

suite("LimiterNode of 1 with feedback", (test) => {
  test("passes 100,000 messages through threaded nodes, one at a time", async (g) => {
    const between = gate();
    const limiter = new LimiterNode<number>(g, 1);
    const first = new FunctionNode(g, unlimited, entering, { data: between });
    const last = new FunctionNode(g, unlimited, leaving, { data: between });
    chain(limiter, first, last, limiter.decrementer);
    const out = queueAfter(g, last);
    queueInto(g, limiter, range(MANY));
    await g.waitForAll();
    assertEquals(valueOf(between.peak), 1);
    assertEquals(takeAll(out), range(MANY));
  });

  test("passes 100,000 messages when each decrement comes back within its put", async (g) => {
    const limiter = new LimiterNode<number>(g, 1);
    chain(limiter, new BroadcastNode<number>(g), limiter.decrementer);
    const out = queueAfter(g, limiter);
    queueInto(g, limiter, range(MANY));
    await g.waitForAll();
    assertEquals(takeAll(out), range(MANY));
    assert(range(10).every(limiter.tryPut));
  });

  test("passes 100,000 messages from a source through a lightweight body", async (g) => {
    const passed = counter();
    const source = new InputNode(g, range(MANY));
    const limiter = new LimiterNode<number>(g, 1);
    const work = new FunctionNode(g, serial, (n: number) => (bump(passed), n), { policy: "lightweight" });
    chain(source, limiter, work, limiter.decrementer);
    source.activate();
    await g.waitForAll();
    assertEquals(valueOf(passed), MANY);
  });

  test("loses nothing in front of a rejecting node whose own result is the decrement", async (g) => {
    const passed = counter();
    const limiter = new LimiterNode<number>(g, 1);
    const work = new FunctionNode(g, serial, counted<number>, { data: passed, policy: "rejectingLightweight" });
    chain(limiter, work, limiter.decrementer);
    queueInto(g, limiter, range(MANY / 10));
    await g.waitForAll();
    assertEquals(valueOf(passed), MANY / 10);
  });
});
