/**
 * Batches allow no outcome that one message at a time would not. They are forced to be long here, from the first
 * message.
 */

import { assert, assertEquals, assertLessOrEqual } from "@std/assert";
import {
  BroadcastNode,
  FunctionNode,
  InputNode,
  LimiterNode,
  makeEdge,
  MultifunctionNode,
  QueueNode,
  serial,
  unlimited,
} from "@millrace/flow";
import { blockIfNegative, counted, echo, same, SIDES, sign } from "../graph/bodies.ts";
import { assertStats } from "../support/checks.ts";
import { counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { chain, collect, putAll, queueInto, range, statsOf, takeAll } from "../support/graphs.ts";
import { suite, type Test } from "../support/harness.ts";
import { eventually, isPending, spinUntil } from "../support/waits.ts";
import { awaitAllThreads } from "./all_threads.ts";
import { dawdle, putAndCount, putThenBlock, waitThenBlock } from "./bodies.ts";

suite("A long batch", (define) => {
  const test: Test = (title, run, options) => define(title, run, { batchSize: 1024, ...options });

  for (const { side, on } of SIDES) {
    const oneThread = { maxThreads: side === "threaded" ? 1 : Infinity };

    test(`of a ${side} body drops nothing at a successor whose slot is free for each put`, async (g) => {
      const ran = counter();
      const last = new FunctionNode(g, serial, on(counted), { policy: "rejectingLightweight", data: ran });
      const [first, fan] = [new FunctionNode(g, serial, on(same)), new BroadcastNode<number>(g)];
      chain(first, new QueueNode<number>(g), fan, last);
      await g.call(last, 0);
      queueInto(g, first, range(3000));
      await g.waitForAll();
      assertEquals([valueOf(ran), statsOf(g, fan).dropped], [3001, 0]);
    }, oneThread);

    test(`of a ${side} body takes turns with a lightweight successor`, async (g) => {
      const log = new Int32Array(new SharedArrayBuffer(4 * 201));
      const first = new FunctionNode(g, serial, on(sign), { data: { log, mark: 0 } });
      makeEdge(first, new FunctionNode(g, serial, on(sign), { data: { log, mark: 1 }, policy: "lightweight" }));
      queueInto(g, first, range(100));
      await g.waitForAll();
      assertEquals([...log.subarray(1)], range(200).map((n) => n % 2));
    }, oneThread);

    test(`of ${side} bodies does not overfill a successor that they share`, async (g) => {
      const full = new QueueNode<number>(g, { capacity: 50 });
      for (const via of [new BroadcastNode<number>(g), new QueueNode<number>(g), new BroadcastNode<number>(g)]) {
        const node = new FunctionNode(g, serial, on(same));
        chain(node, via, full);
        queueInto(g, node, range(400));
      }
      assertEquals((await Array.fromAsync(full)).length, 1200);
      assertLessOrEqual(statsOf(g, full).peakQueued, 50 + 2);
    });

    test(`of a ${side} body's puts stops at a full successor`, async (g) => {
      const taken = counter();
      const node = new MultifunctionNode(g, serial, on(putAndCount), { data: taken });
      const full = new QueueNode<number>(g, { capacity: 7 });
      makeEdge(node, full);
      queueInto(g, node, range(300));
      await eventually(() => statsOf(g, full).queued >= 7);
      assert(await isPending(g.waitForAll()));
      assertEquals(valueOf(taken), 7);
      assertEquals(await Array.fromAsync(full), range(300));
    });

    test(`of a ${side} body's puts is told of each refusal`, async (g) => {
      const taken = counter();
      const [lone, limited] = range(2).map(() => new MultifunctionNode(g, serial, on(putAndCount), { data: taken }));
      chain(limited, new LimiterNode<number>(g, 5), new QueueNode<number>(g));
      for (const node of [lone, limited]) queueInto(g, node, range(100));
      await g.waitForAll();
      assertEquals(valueOf(taken), 5);
    });

    test(`of a ${side} body's puts gives each call its own`, async (g) => {
      const node = new MultifunctionNode(g, serial, on(putAndCount), { data: counter() });
      const answers = await Promise.all(range(500).map((n) => g.call(node, n, node)));
      assertEquals(answers, range(500).map((n) => [n]));
    });

    test(`of an async ${side} body keeps its order, however long each promise takes`, async (g) => {
      const failed: unknown[] = [];
      const node = new FunctionNode(g, serial, on(dawdle), { onError: ({ input }) => failed.push(input) });
      const seen = collect(g, node);
      const waits = range(400).map((n) => n % 37 - 1);
      queueInto(g, node, waits);
      await g.waitForAll();
      assertEquals([seen, failed], [waits.filter((n) => n !== 13), waits.filter((n) => n === 13)]);
    });
  }

  test("shows a closure the results of those before it, ahead of its own puts", async (g) => {
    const results = new QueueNode<number>(g);
    const lengths: number[] = [];
    const node = new FunctionNode(g, serial, (n: number) => {
      if (n % 50 === 49) lengths.push(statsOf(g, results).queued);
      results.tryPut(2 * n);
      return 2 * n + 1;
    });
    makeEdge(node, results);
    queueInto(g, node, range(100));
    await g.waitForAll();
    assertEquals([lengths, takeAll(results)], [[98, 198], range(200)]);
  });

  test("gives a get what it has finished, and a put the room that it has not used", async (g) => {
    const trap = { ran: counter(), gate: gate() };
    const node = new FunctionNode(g, serial, blockIfNegative, { data: trap });
    const results = new QueueNode<number>(g, { capacity: 10 });
    makeEdge(node, results);
    await g.call(node, 0, node);
    queueInto(g, node, [0, 1, 2, -1, ...range(20)]);
    spinUntil(() => valueOf(trap.gate.entered) === 1);
    const outcome = [takeAll(results), range(20).filter(results.tryPut).length];
    open(trap.gate);
    g.cancel();
    assertEquals(outcome, [[0, 1, 2], 10]);
  }, { minThreads: 1 });

  test("hands on what a body has put before it blocks, while the owner is busy", async (g) => {
    await awaitAllThreads(g, 2);
    const [held, ran] = [gate(), counter()];
    const node = new MultifunctionNode(g, serial, putThenBlock, { data: held });
    makeEdge(node, new FunctionNode(g, serial, counted, { data: ran }));
    try {
      queueInto(g, node, [0, 1, -1, 3]);
      spinUntil(() => valueOf(ran) === 3);
    } finally {
      open(held);
    }
    await g.waitForAll();
    assertEquals(valueOf(ran), 4);
  }, { minThreads: 2, maxThreads: 2 });

  test("hands on what a source, or a closure, has given before it blocks", async (g) => {
    await awaitAllThreads(g, 1);
    const ran = counter();
    const source = new InputNode(g, function* () {
      yield* range(5);
      spinUntil(() => valueOf(ran) === 5);
    });
    const closure = new FunctionNode(g, serial, (n: number) => (spinUntil(() => valueOf(ran) === 5 + n), n));
    const last = new FunctionNode(g, serial, counted, { data: ran });
    makeEdge(source, last);
    makeEdge(closure, last);
    source.activate();
    await g.waitForAll();
    queueInto(g, closure, range(5));
    await g.waitForAll();
    assertEquals(valueOf(ran), 10);
  }, { minThreads: 1 });

  test("of direct puts reaches the pool while the owner stays busy", async (g) => {
    await awaitAllThreads(g, 1);
    const ran = counter();
    const node = new FunctionNode(g, unlimited, counted, { data: ran });
    for (let round = 1; round <= 5; round++) {
      putAll(node, range(5001));
      spinUntil(() => valueOf(ran) === 5001 * round);
    }
    assertStats(g, node, { received: 25_005 });
  }, { minThreads: 1 });

  test("of direct puts reaches the pool while one thread is deep in a continuation", async (g) => {
    await awaitAllThreads(g, 2);
    const [ran, waiting, blocking] = [counter(), gate(), gate()];
    const node = new FunctionNode(g, unlimited, counted, { data: ran });
    new FunctionNode(g, serial, waitThenBlock, { data: [waiting, blocking] }).tryPut(0);
    await reaches(waiting.entered);
    try {
      for (let round = 1; round <= 10; round++) {
        putAll(node, range(5001));
        if (round === 2) open(waiting);
        spinUntil(() => valueOf(ran) === 5001 * round);
      }
    } finally {
      open(blocking);
    }
    assertStats(g, node, { received: 50_010 });
  }, { minThreads: 2, maxThreads: 2 });

  test("of direct puts keeps their order across ports, and ends at a cancel or a new edge", (g) => {
    const [fan, queue] = [new BroadcastNode<number>(g), new QueueNode<number>(g)];
    makeEdge(fan, queue);
    for (const n of range(5000)) assert((n % 3 === 0 ? fan : queue).tryPut(n));
    assertEquals(takeAll(queue), range(5000));
    putAll(fan, range(5000));
    makeEdge(fan, new QueueNode<number>(g, { capacity: 3 }));
    assertEquals(range(5000).filter(fan.tryPut), [0, 1, 2]);
    putAll(queue, range(5000));
    g.cancel();
    assertEquals([queue.tryPut(0), statsOf(g, queue).queued], [false, 10_003]);
  });

  test("of direct puts keeps their order where the queues that took them meet", (g) => {
    const meeting = new QueueNode<number>(g);
    const ways = [new QueueNode<number>(g), new QueueNode<number>(g), meeting];
    for (const way of ways.slice(0, 2)) makeEdge(way, meeting);
    for (const stretch of [1, 100]) {
      for (const n of range(3000)) ways[Math.floor(n / stretch) % 3].tryPut(n);
      assertEquals(takeAll(meeting), range(3000));
    }
  });

  test("of direct puts keeps their order where two routes from one node meet", (g) => {
    const [fan, meeting] = [new BroadcastNode<number>(g), new QueueNode<number>(g)];
    for (const way of [new QueueNode<number>(g), new QueueNode<number>(g)]) {
      makeEdge(fan, way);
      makeEdge(way, meeting);
    }
    putAll(fan, range(3000));
    assertEquals(takeAll(meeting), range(3000).flatMap((n) => [n, n]));
  });

  test("of a for await loop leaves the rest in its queue, for gets, edges and later loops", async (g) => {
    const queue = queueInto(g, new FunctionNode(g, serial, echo));
    const results = new QueueNode<number>(g);
    putAll(results, range(100));
    const seen: unknown[] = [];
    for await (const n of results) {
      seen.push(n);
      if (n === 10) seen.push(results.tryGet()?.value, statsOf(g, results).queued);
      if (n === 20) break;
    }
    assertEquals(seen, [...range(12), 88, ...range(21).slice(12)]);
    for await (const n of results) if (n === 30) makeEdge<unknown>(results, queue);
    assertStats(g, queue, { received: 69 });
  });
});
