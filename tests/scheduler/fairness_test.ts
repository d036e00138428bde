/** No work keeps other work, or the owner's event loop, waiting for long. The tests count bodies rather than time. */

import { assertEquals, assertLess } from "@std/assert";
import {
  FunctionNode,
  Graph,
  InputNode,
  makeEdge,
  type NodeError,
  parallelFor,
  parallelReduce,
  SequencerNode,
  serial,
  type Source,
  unlimited,
} from "@millrace/flow";
import { blocked, gated, same } from "../graph/bodies.ts";
import { bump, counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { putAll, queueAfter, queueInto, range, sorted } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { eventually } from "../support/waits.ts";
import { awaitAllThreads } from "./all_threads.ts";
import { addThread, countVisits, type Crawl, crawl, crawlMessage, crawlRange, waitThenBlock } from "./bodies.ts";

/** Longer than the owner's whole slice, and than the monitor takes to notice. */
const SLOW_MS = 30;
const CHEAP = 5000;
const ITEMS = [...Array<number>(CHEAP + 7).fill(0), ...Array<number>(5).fill(SLOW_MS)];

/** Does nothing for 0. */
type Work = (ms: number) => number;

async function throughNode(g: Graph, node: FunctionNode<number, number>): Promise<void> {
  queueInto(g, node, ITEMS);
  await g.waitForAll();
}

async function fromSource(g: Graph, source: Source<number>): Promise<void> {
  const input = new InputNode(g, source);
  queueAfter(g, input);
  input.activate();
  await g.waitForAll();
}

const OWNERS_WORK: Record<string, (g: Graph, work: Work) => Promise<unknown>> = {
  "a closure": (g, work) => throughNode(g, new FunctionNode(g, serial, work)),
  "an async closure": (g, work) => throughNode(g, new FunctionNode(g, serial, async (ms: number) => work(await ms))),
  "a source": (g, work) =>
    fromSource(g, function* () {
      for (const ms of ITEMS) yield work(ms);
    }),
  "an async source": (g, work) =>
    fromSource(g, async function* () {
      for (const ms of ITEMS) yield work(ms);
    }),
  "a loop": (_, work) => parallelFor(0, ITEMS.length, (index) => work(ITEMS[index])),
  "a sequence function"(g, work) {
    queueInto(g, new SequencerNode(g, (index: number) => (work(ITEMS[index]), index)), range(ITEMS.length));
    return g.waitForAll();
  },
  "an error handler"(g, work) {
    const onError = ({ input }: NodeError): number => work(input as number);
    return throughNode(g, new FunctionNode<number, number>(g, unlimited, () => Promise.reject(null), { onError }));
  },
};

suite("The owner yields after one slow turn of", (test) => {
  for (const [name, run] of Object.entries(OWNERS_WORK)) {
    test(`${name} that has been cheap`, async (g) => {
      let [inThisTurn, most, slow, isDone] = [0, 0, 0, false];
      const turns = eventually(() => (inThisTurn = 0, isDone));
      await run(g, (ms) => {
        if (ms === 0) return ms;
        Atomics.wait(counter(), 0, 0, ms);
        most = Math.max(most, ++inThisTurn);
        return slow++;
      });
      isDone = true;
      await turns;
      assertEquals([slow, most], [5, 1]);
    }, { maxThreads: 0 });
  }
});

const LONG_WORK: Record<string, (data: Crawl) => Promise<unknown>> = {
  "a parallelFor": (data) => parallelFor(0, 2_000_000, crawl, { data }),
  "a parallelFor that has been cheap": (data) => parallelFor(-100_000, 2_000_000, crawl, { data }),
  "a parallelReduce": (data) => parallelReduce(0, 2_000_000, 0, crawlRange, (a, b) => a + b, { data }),
  async "a graph of many nodes"(data) {
    const g = new Graph();
    for (const _ of range(10_000)) putAll(new FunctionNode(g, serial, crawlMessage, { data }), range(3));
    await g.waitForAll();
  },
};

suite("The pool", (test, threads) => {
  for (const [name, start] of Object.entries(LONG_WORK)) {
    test(`answers a call in the midst of ${name}`, async (g) => {
      const data = { visited: counter(), done: counter() };
      const node = new FunctionNode(g, unlimited, countVisits, { data });
      const long = start(data);
      await reaches(data.visited, (name.includes("cheap") ? 100_000 : 0) + 300);
      const before = valueOf(data.visited);
      const [after] = await g.call(node, 0, node);
      bump(data.done);
      await long;
      // A fixed share of the work would be tens of thousands.
      assertLess(after - before, 3000);
    }, { minThreads: 1, maxThreads: 2 });
  }

  test("does not leave async bodies to a thread that is deep in a continuation", async (g) => {
    await awaitAllThreads(g, threads);
    const [first, blocking, waiting] = [gate(), gate(), gate()];
    new FunctionNode(g, serial, waitThenBlock, { data: [first, blocking] }).tryPut(0);
    await reaches(first.entered);
    open(first);
    await reaches(blocking.entered);
    putAll(new FunctionNode(g, unlimited, gated, { data: waiting }), range(200));
    await reaches(waiting.entered, 200);
    assertEquals([valueOf(blocking.inside), valueOf(waiting.inside)], [1, 200]);
    [blocking, waiting].forEach((held) => open(held));
  }, { minThreads: 2 });

  test("spreads nodes with state over its threads, where they stay", async (g) => {
    await awaitAllThreads(g, threads);
    const nodes = range(2 * threads).map(() => new FunctionNode(g, serial, addThread, { state: 0 }));
    nodes.reduce((from, to) => (makeEdge(from, to), to));
    const [route] = await g.call(nodes[0], [], nodes.at(-1));
    assertEquals(sorted(route), range(2 * threads).map((index) => 1 + (index >> 1)));
    const later = await Promise.all(range(20).map(() => g.call(nodes[0], [], nodes.at(-1))));
    assertEquals(later, range(20).map(() => [route]));
  }, { minThreads: 2 });

  test("does not keep a node with state waiting for a thread that is busy", async (g) => {
    const held = gate();
    new FunctionNode(g, serial, blocked, { data: held }).tryPut(0);
    await reaches(held.entered);
    for (const n of range(4)) {
      const node = new FunctionNode(g, serial, same, { state: 0 });
      assertEquals(await g.call(node, n, node), [n]);
    }
    open(held);
  }, { minThreads: 2, maxThreads: 2 });
});
