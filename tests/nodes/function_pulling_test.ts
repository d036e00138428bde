/** A cheap rejecting node borrows batches from the queue before it. Nobody else may be able to tell. */

import { assert, assertEquals, assertRejects } from "@std/assert";
import {
  type BodyContext,
  FunctionNode,
  type Graph,
  makeEdge,
  NodeError,
  QueueNode,
  removeEdge,
  serial,
} from "@millrace/flow";
import { blockIfNegative, cancelIfNegative, failIfNegative, gatedIfNegative, same, SIDES } from "../graph/bodies.ts";
import { assertStats } from "../support/checks.ts";
import { counter, gate, open, valueOf } from "../support/gates.ts";
import { collect, putAll, queueAfter, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { eventually, isPending, spinUntil } from "../support/waits.ts";
import { markedAt, warmUp } from "./function_warm_up.ts";

/** What follows the mark of `markedAt(3)`. */
const REST = range(100).slice(4);

interface Pair {
  readonly queue: QueueNode<number>;
  readonly node: FunctionNode<number, number>;
  readonly results: QueueNode<number>;
  readonly warmed: number;
  /** Fills the queue before the node can see any of it. */
  load(messages: number[]): void;
}

async function warmPair<Data>(
  g: Graph,
  body: (n: number, context: BodyContext<Data>) => number | Promise<number>,
  { concurrency = serial, data, capacity }: { concurrency?: number; data?: Data; capacity?: number } = {},
): Promise<Pair> {
  const queue = new QueueNode<number>(g, { capacity });
  const node = new FunctionNode<number, number, Data>(g, concurrency, body, { policy: "rejecting", data });
  makeEdge(queue, node);
  const warmed = await warmUp(g, node, queue);
  const load = (messages: number[]): void => {
    removeEdge(queue, node);
    putAll(queue, messages);
    makeEdge(queue, node);
  };
  return { queue, node, warmed, load, results: queueAfter(g, node) };
}

suite("A rejecting FunctionNode after a warm-up", (test) => {
  /** Runs `act` while the body of the fourth message is running: from that closure, or while it blocks its thread. */
  function midBatch(title: string, act: (pair: Pair, g: Graph) => () => void, capacity?: number): void {
    test(`${title}, from within a closure`, async (g) => {
      let check: (() => void) | undefined;
      const pair: Pair = await warmPair(g, (n) => {
        if (n < 0) check = act(pair, g);
        return n;
      }, { capacity });
      pair.load(markedAt(3));
      await g.waitForAll();
      check!();
    });

    test(`${title}, while a threaded body blocks`, async (g) => {
      const data = { ran: counter(), gate: gate() };
      const pair = await warmPair(g, blockIfNegative, { data, capacity });
      pair.load(markedAt(3));
      spinUntil(() => valueOf(data.gate.entered) === 1);
      const check = act(pair, g);
      open(data.gate);
      await g.waitForAll();
      check();
    }, { minThreads: 1 });
  }

  midBatch("leaves a get all that it has not started", ({ queue, results }) => {
    const taken = takeAll(queue);
    return () => assertEquals([takeAll(results), taken], [[0, 1, 2, -1], REST]);
  });

  midBatch("stops at a reservation", ({ queue, results }) => {
    const reserved = queue.tryReserve();
    return () => assertEquals([takeAll(results), reserved], [[0, 1, 2, -1], { value: 4 }]);
  });

  midBatch("stops at a removeEdge", ({ queue, node, results }) => {
    removeEdge(queue, node);
    return () => assertEquals([takeAll(results), takeAll(queue)], [[0, 1, 2, -1], REST]);
  });

  midBatch("leaves the rest to a new successor of the queue", ({ queue }, g) => {
    const rival = queueAfter(g, queue);
    return () => assertEquals(takeAll(rival), REST);
  });

  midBatch("leaves the rest in the queue at a cancel", ({ queue, node, warmed }, g) => {
    g.cancel();
    return () => {
      assertStats(g, node, { received: warmed + 4, completed: warmed + 4, cancelled: 0 });
      assertStats(g, queue, { completed: warmed + 4, queued: 96 });
      assertEquals(takeAll(queue), REST);
    };
  });

  midBatch("leaves the queue exactly the room of what has started", ({ queue, results }) => {
    const accepted = range(20).filter(queue.tryPut);
    return () => assertEquals([accepted, takeAll(results)], [range(4), [...markedAt(3), ...range(4)]]);
  }, 100);

  midBatch("shows the queue's true length in a snapshot", ({ queue, node, warmed }, g) => {
    const counts = [statsOf(g, queue).queued, statsOf(g, node).received];
    return () => assertEquals(counts, [96, warmed + 4]);
  });

  for (const { side, on } of SIDES) {
    test(`leaves the rest in the queue when a ${side} body throws`, async (g) => {
      const { queue, results, load } = await warmPair(g, on(failIfNegative));
      load(markedAt(3));
      await assertRejects(() => g.waitForAll(), NodeError);
      assertEquals([takeAll(results), takeAll(queue)], [range(3), REST]);
    });

    test(`leaves the rest in the queue when a ${side} body cancels`, async (g) => {
      const { queue, results, load } = await warmPair(g, on(cancelIfNegative));
      load(markedAt(3));
      await g.waitForAll();
      assertEquals([takeAll(results), takeAll(queue)], [[0, 1, 2, -1], REST]);
    });

    test(`keeps the order when a ${side} body turns out to be async`, async (g) => {
      const held = gate();
      const { queue, results, load } = await warmPair(g, on(gatedIfNegative), { data: held });
      load(markedAt(3));
      await eventually(() => statsOf(g, results).queued === 3);
      assertStats(g, queue, { queued: 96 });
      open(held);
      await g.waitForAll();
      assertEquals(takeAll(results), markedAt(3));
    });

    test(`does not let a ${side} body overfill its successor`, async (g) => {
      const { node, load } = await warmPair(g, on(same));
      const full = new QueueNode<number>(g, { capacity: 7 });
      makeEdge(node, full);
      load(range(300));
      await eventually(() => statsOf(g, full).queued >= 7);
      assert(await isPending(g.waitForAll()));
      const taken = [];
      for await (const n of full) taken.push(n);
      assertEquals(taken, range(300));
      assertStats(g, full, { peakQueued: 7 });
    });

    test(`shares a queue with gets, without loss, for a ${side} body`, async (g) => {
      const { queue, node, warmed } = await warmPair(g, on(same), { concurrency: 2 });
      const seen = collect(g, node);
      const taken: number[] = [];
      for (const n of range(10_000)) {
        await queue.put(n);
        const item = n % 50 === 0 ? queue.tryGet() : undefined;
        if (item) taken.push(item.value);
      }
      await g.waitForAll();
      assertEquals(sorted([...seen, ...taken]), range(10_000));
      assertStats(g, queue, { completed: warmed + 10_000, queued: 0 });
      assertStats(g, node, { received: warmed + seen.length, completed: warmed + seen.length, queued: 0 });
    });
  }

  test("fills two slots from the head of the queue, and leaves the rest in order", async (g) => {
    const data = { ran: counter(), gate: gate() };
    const { queue, load } = await warmPair(g, blockIfNegative, { data, concurrency: 2 });
    const messages = range(100).map((n) => -1 - n);
    load(messages);
    spinUntil(() => valueOf(data.gate.entered) === 2);
    const taken = takeAll(queue);
    open(data.gate);
    assertEquals(taken, messages.slice(2));
  }, { minThreads: 2 });
});
