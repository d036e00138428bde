import { assertEquals } from "@std/assert";
import { FunctionNode, makeEdge, QueueNode, serial, unlimited } from "@millrace/flow";
import {
  addUp,
  bumpShared,
  counted,
  countGaps,
  double,
  doubleLater,
  makeShared,
  same,
  SIDES,
} from "../graph/bodies.ts";
import { counter, reaches, valueOf } from "../support/gates.ts";
import { collect, putAll, queueAfter, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { spinUntil } from "../support/waits.ts";
import { awaitAllThreads } from "./all_threads.ts";
import { awaitTimer } from "./bodies.ts";

suite("Progress", (test, threads) => {
  test("three threaded nodes fill a queue while the owner is in a busy loop", async (g) => {
    await awaitAllThreads(g, threads);
    const first = new FunctionNode(g, unlimited, double);
    const second = new FunctionNode(g, serial, doubleLater, { capacity: 8 });
    const third = new FunctionNode(g, 2, double, { policy: "rejecting" });
    makeEdge(first, second);
    makeEdge(queueAfter(g, second), third);
    const results = queueAfter(g, third);
    putAll(first, range(2000));
    spinUntil(() => statsOf(g, results).queued === 2000);
    assertEquals(sorted(takeAll(results)), range(2000).map((n) => 8 * n));
  }, { minThreads: 1 });

  test("a long backlog, a node with state and waiting puts all move while the owner is in a busy loop", async (g) => {
    await awaitAllThreads(g, threads);
    const backlog = new QueueNode<number>(g);
    putAll(backlog, Array(10_000).fill(1));
    const adder = new FunctionNode(g, serial, addUp, { state: { sum: 0 }, capacity: 5000 });
    const results = queueAfter(g, adder);
    makeEdge(backlog, adder);
    const puts = Promise.all(range(10).map(() => adder.put(1)));
    spinUntil(() => statsOf(g, results).queued === 10_010);
    assertEquals(takeAll(results), range(10_010).map((n) => n + 1));
    await puts;
  }, { minThreads: 1 });

  test("shared buffers that pool threads make pass between them while the owner is in a busy loop", async (g) => {
    await awaitAllThreads(g, threads);
    const data = { gap: 2, matches: counter(), seen: counter() };
    const maker = new FunctionNode(g, unlimited, makeShared);
    // A node with state stays on one thread, which the others must then hand their buffers to.
    const [first, second] = range(2).map(() => new FunctionNode(g, serial, bumpShared, { state: 0 }));
    const checker = new FunctionNode(g, unlimited, countGaps, { data });
    makeEdge(maker, first);
    makeEdge(first, second);
    makeEdge(second, checker);
    const results = queueAfter(g, checker);
    putAll(maker, range(300));
    spinUntil(() => statsOf(g, results).queued === 300);
    assertEquals(valueOf(data.matches), 300);
    assertEquals(sorted(takeAll(results).map(valueOf)), range(300).map((n) => n + 2));
  }, { minThreads: 1 });

  test("no wake-up is lost, wherever between spinning and sleeping a put finds the pool", async (g) => {
    await awaitAllThreads(g, threads);
    const ran = counter();
    const node = new FunctionNode(g, unlimited, counted, { data: ran });
    for (const n of range(300)) {
      const due = performance.now() + (n % 2 === 0 ? n / 5000 : 0.9 + n / 1000);
      spinUntil(() => performance.now() >= due);
      node.tryPut(n);
      spinUntil(() => valueOf(ran) === n + 1);
    }
    assertEquals(valueOf(ran), 300);
  }, { minThreads: 1 });

  for (const { side, on } of SIDES) {
    test(`an endless ${side} cycle starves neither timers nor other nodes`, async (g) => {
      const cycle = new FunctionNode(g, unlimited, on(same), { policy: "lightweight" });
      makeEdge(cycle, cycle);
      putAll(cycle, range(threads + 1));
      const timed = new FunctionNode(g, unlimited, on(awaitTimer));
      const done = counter();
      makeEdge(timed, new FunctionNode(g, serial, on(counted), { data: done }));
      const seen = collect(g, timed);
      putAll(timed, range(5));
      while (seen.length < 5) await new Promise((resolve) => setTimeout(resolve));
      await reaches(done, 5);
      g.cancel();
      await g.waitForAll();
      assertEquals(sorted(seen), range(5));
    });
  }
});
