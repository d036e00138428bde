import { assert, assertEquals, assertFalse, assertNotStrictEquals, assertStrictEquals } from "@std/assert";
import { FunctionNode, makeEdge, type Policy, serial, unlimited } from "@millrace/flow";
import {
  addUp,
  addUpByAssigning,
  blocked,
  double,
  doubleLater,
  gated,
  locate,
  readData,
  same,
  SIDES,
  sign,
} from "../graph/bodies.ts";
import { assertStats } from "../support/checks.ts";
import { gate, open, reaches, valueOf } from "../support/gates.ts";
import { collect, putAll, queueAfter, range, sorted, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";

const QUEUEING: Policy[] = ["queueing", "lightweight", "queueingLightweight"];
const REJECTING: Policy[] = ["rejecting", "rejectingLightweight"];
const LIGHTWEIGHT: Policy[] = ["lightweight", "queueingLightweight", "rejectingLightweight"];

suite("FunctionNode", (test, threads) => {
  for (const { side, on } of SIDES) {
    for (const [timing, body] of [["sync", double], ["async", doubleLater]] as const) {
      test(`calls its ${timing} ${side} body once for each message, in order if it is serial`, async (g) => {
        const lists = [serial, 3, unlimited].map((concurrency) => {
          const node = new FunctionNode<number, number>(g, concurrency, on<[number], number | Promise<number>>(body));
          const seen = collect(g, node);
          putAll(node, range(500));
          return seen;
        });
        await g.waitForAll();
        assertEquals([lists[0], sorted(lists[1]), sorted(lists[2])], Array(3).fill(range(500).map(double)));
      });
    }

    for (const policy of QUEUEING) {
      test(`with policy ${policy}, stores what its ${side} body has no slot for, first in, first out`, async (g) => {
        const held = gate();
        const node = new FunctionNode(g, 3, on(gated), { data: held, policy });
        const results = queueAfter(g, node);
        putAll(node, range(9));
        await reaches(held.entered, 3);
        assertStats(g, node, { running: 3, queued: 6 });
        open(held, 3);
        await reaches(held.entered, 6);
        assertEquals(sorted(takeAll(results)), [0, 1, 2]);
        open(held, 3);
        await reaches(held.entered, 9);
        assertEquals(sorted(takeAll(results)), [3, 4, 5]);
        open(held);
        await g.waitForAll();
        assertEquals([sorted(takeAll(results)), valueOf(held.peak)], [[6, 7, 8], 3]);
      }, { batchSize: 1 });
    }

    for (const policy of REJECTING) {
      test(`with policy ${policy}, takes a ${side} body's slot at the put, and admits put() later`, async (g) => {
        const held = gate();
        const node = new FunctionNode(g, 2, on(gated), { data: held, policy });
        const seen = collect(g, node);
        assertEquals([0, 1, 2].map(node.tryPut), [true, true, false]);
        const puts = Promise.all([node.put(3), node.put(4)]);
        await reaches(held.entered, 2);
        assertFalse(node.tryPut(5));
        open(held);
        await puts;
        await g.waitForAll();
        assertEquals([sorted(seen), valueOf(held.peak)], [[0, 1, 3, 4], 2]);
      });

      test(`with policy ${policy} and no limit, overlaps any number of ${side} bodies`, async (g) => {
        const held = gate();
        putAll(new FunctionNode(g, unlimited, on(gated), { data: held, policy }), range(100));
        await reaches(held.entered, 100);
        open(held);
        await g.waitForAll();
        assertEquals(valueOf(held.peak), 100);
      });
    }

    test(`keeps the state of a ${side} body, and leaves the caller's object alone`, async (g) => {
      const state = { sum: 10 };
      const node = new FunctionNode(g, serial, on(addUp), { state });
      state.sum = -1;
      assertEquals(await node.copyBody(), { sum: 10 });
      for (const _ of range(20)) {
        putAll(node, range(50).map(() => 1));
        await g.waitForAll();
      }
      (await node.copyBody()).sum = 0;
      assertEquals([await node.copyBody(), state], [{ sum: 1010 }, { sum: -1 }]);
    });

    test(`lets a ${side} body assign to its state`, async (g) => {
      const node = new FunctionNode(g, serial, on(addUpByAssigning), { state: 0 });
      putAll(node, [1, 2, 3]);
      await g.waitForAll();
      assertEquals(await node.copyBody(), 6);
    });

    test(`clone has the pristine state of a ${side} body, and no edges`, async (g) => {
      const state = { sum: 10 };
      const node = new FunctionNode(g, serial, on(addUp), { state });
      const seen = collect(g, node);
      node.tryPut(1);
      await g.waitForAll();
      state.sum = -1;
      const clone = node.clone();
      clone.tryPut(5);
      await g.waitForAll();
      assertEquals([await node.copyBody(), await clone.copyBody(), seen], [{ sum: 11 }, { sum: 15 }, [11]]);
    });

    test(`clone has the limit and policy of a ${side} node, and slots of its own`, async (g) => {
      const held = gate();
      const node = new FunctionNode(g, 2, on(gated), { data: held, policy: "rejecting" });
      putAll(node, [0, 1]);
      assertEquals([2, 3, 4].map(node.clone().tryPut), [true, true, false]);
      open(held);
      await g.waitForAll();
      assertEquals(valueOf(held.entered), 4);
    });

    test(`runs the most urgent of the ready ${side} nodes first`, async (g) => {
      const log = new Int32Array(new SharedArrayBuffer(4 * 10));
      const start = new FunctionNode(g, serial, on(same));
      for (const priority of [1, 9, 0]) {
        makeEdge(start, new FunctionNode(g, unlimited, on(sign), { priority, data: { log, mark: priority } }).clone());
      }
      for (const _ of range(3)) {
        start.tryPut(0);
        await g.waitForAll();
      }
      assertEquals([...log.subarray(1)], [9, 1, 0, 9, 1, 0, 9, 1, 0]);
    }, { maxThreads: side === "threaded" ? 1 : Infinity });
  }

  test("runs as many sync bodies at once as its limit and the pool allow", async (g) => {
    for (const concurrency of [1, 2, 3, unlimited]) {
      const held = gate();
      const node = new FunctionNode(g, concurrency, blocked, { data: held });
      const overlap = Math.min(concurrency, threads);
      putAll(node, range(10));
      await reaches(held.entered, overlap);
      assertStats(g, node, { running: overlap, queued: 10 - overlap });
      open(held);
      await g.waitForAll();
      assertEquals(valueOf(held.peak), overlap);
    }
  }, { minThreads: 1 });

  test("holds no result for a get or a reservation", async (g) => {
    const node = new FunctionNode(g, serial, same);
    node.tryPut(1);
    await g.waitForAll();
    assertEquals([node.tryGet(), node.tryReserve()], [undefined, undefined]);
    assertEquals([node.tryRelease(), node.tryConsume()], [false, false]);
  });

  test("emits undefined for a body that returns nothing", async (g) => {
    const node = new FunctionNode(g, serial, () => {});
    const results = queueAfter(g, node);
    node.tryPut(1);
    await g.waitForAll();
    assertEquals(results.tryGet(), { value: undefined });
  });

  test("gives a threaded body a copy of its data, as it was when the node was made", async (g) => {
    const data = { words: new Set(["mill"]) };
    const node = new FunctionNode(g, unlimited, readData, { data });
    const seen = collect(g, node);
    data.words.add("race");
    putAll(node, range(8));
    await g.waitForAll();
    assertEquals(seen, Array(8).fill({ words: new Set(["mill"]) }));
    assertNotStrictEquals(seen[0], data);
  });

  test("gives a closure its data as it is", async (g) => {
    const data = new URL("file:///mill");
    const node = new FunctionNode(g, serial, (_: number, context) => context.data, { data });
    const seen = collect(g, node);
    node.tryPut(0);
    await g.waitForAll();
    assertStrictEquals(seen[0], data);
  });

  for (const policy of LIGHTWEIGHT) {
    test(`with policy ${policy}, runs a chain of closures within the put`, (g) => {
      const nodes = range(3).map(() => new FunctionNode(g, serial, (n: number) => n + 1, { policy }));
      nodes.reduce((from, to) => (makeEdge(from, to), to));
      const results = queueAfter(g, nodes[2]);
      putAll(nodes[0], [0, 10]);
      assertEquals(takeAll(results), [3, 13]);
    });

    test(`with policy ${policy}, leaves a threaded body to the pool when the owner puts`, async (g) => {
      const node = new FunctionNode(g, unlimited, locate, { policy });
      const seen = collect(g, node);
      node.tryPut(0);
      await g.waitForAll();
      assertEquals(seen.map(({ isMain }) => isMain), [threads === 0]);
    });
  }

  test("schedules a closure, unless it is lightweight and not ordered", async (g) => {
    const seen: number[] = [];
    for (const options of [{}, { policy: "rejecting" }, { policy: "lightweight", ordered: true }] as const) {
      new FunctionNode(g, 2, (n: number) => seen.push(n), options).tryPut(1);
    }
    assertEquals(seen, []);
    await g.waitForAll();
    assertEquals(seen, [1, 1, 1]);
  });

  test("keeps its limit when a lightweight body puts to its own node", async (g) => {
    const events: string[] = [];
    const node: FunctionNode<number, void> = new FunctionNode(g, serial, (n: number) => {
      events.push(`in ${n}`);
      if (n > 0) assert(node.tryPut(n - 1));
      events.push(`out ${n}`);
    }, { policy: "lightweight" });
    node.tryPut(1);
    await g.waitForAll();
    assertEquals(events, ["in 1", "out 1", "in 0", "out 0"]);
  });

  test("does not overflow the stack in a long lightweight chain or recursion", async (g) => {
    const options = { policy: "lightweight" } as const;
    const nodes = range(5000).map(() => new FunctionNode(g, serial, (n: number) => n + 1, options));
    const seen = collect(g, nodes.reduce((from, to) => (makeEdge(from, to), to)));
    nodes[0].tryPut(0);
    const countdown: FunctionNode<number, unknown> = new FunctionNode(
      g,
      unlimited,
      (n: number) => n > 0 && countdown.tryPut(n - 1),
      options,
    );
    countdown.tryPut(20_000);
    await g.waitForAll();
    assertEquals(seen, [5000]);
    assertStats(g, countdown, { completed: 20_001 });
  });
});
