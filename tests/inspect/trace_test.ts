import {
  assert,
  assertEquals,
  assertGreaterOrEqual,
  assertLessOrEqual,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import {
  configure,
  FunctionNode,
  Graph,
  makeEdge,
  serial,
  shutdown,
  startTrace,
  type TraceData,
  type TraceEvent,
  unlimited,
} from "@millrace/flow";
import { heapBytesInUse } from "../../src/scheduler/worker.ts";
import { failIfOdd, gated, same, threadOf } from "../messaging/bodies.ts";
import { gate, open, reaches } from "../support/gates.ts";
import { collect, range, sorted } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { HOSTILE_NAMES } from "./names.ts";

function batchesOf({ traceEvents }: TraceData, node?: string): TraceEvent[] {
  return traceEvents.filter(({ ph, name }) => ph !== "M" && name === (node ?? name));
}

function namings({ traceEvents }: TraceData, what: string): TraceEvent[] {
  return traceEvents.filter(({ ph, name }) => ph === "M" && name === what);
}

async function assertOnOneClock(g: Graph): Promise<void> {
  const first = new FunctionNode(g, serial, same<number>, { name: "first" });
  const spin = (ms: number): void => {
    for (const end = performance.now() + ms; performance.now() < end;);
  };
  makeEdge(first, new FunctionNode(g, serial, spin, { name: "spin" }));
  const before = performance.now();
  const trace = startTrace(g);
  spin(20);
  first.tryPut(20);
  await g.waitForAll();
  const elapsed = 1000 * (performance.now() - before);
  const [[early], [late]] = ["first", "spin"].map((name) => batchesOf(trace.stop(), name));
  // Threads agree on the time to about a millisecond.
  const slack = 3000;
  assertGreaterOrEqual(early.ts, 20_000 - slack);
  assertGreaterOrEqual(late.ts, early.ts + early.dur! - slack);
  assertGreaterOrEqual(late.dur!, 20_000 - slack);
  assertLessOrEqual(late.ts + late.dur!, elapsed + slack);
}

suite("startTrace", (test, threads) => {
  test("records each batch on the row of its thread, and names the rows", async (g) => {
    const where = new FunctionNode(g, unlimited, threadOf, { name: "where" });
    const seen = collect(g, where);
    const trace = startTrace(g);
    range(300).forEach(where.tryPut);
    await g.waitForAll();
    const data = trace.stop();
    assertEquals(sorted(batchesOf(data, "where").map(({ tid }) => tid)), sorted(seen));
    assertEquals(batchesOf(data, g.nodes[1].name).map(({ tid }) => tid), seen.map(() => 0));
    assertEquals(namings(data, "thread_name").map(({ tid }) => tid), sorted([...new Set([0, ...seen])]));
    assertEquals(data.missed, 0);
  });

  test("times batches in microseconds from its start, on one clock for all threads", assertOnOneClock);

  for (const ms of [60_000, -60_000]) {
    test(`does so on threads that start after the system's clock was set by ${ms} ms`, async () => {
      await shutdown();
      configure({ threads });
      // To this thread, that is the same as having started that much earlier.
      Object.defineProperty(performance, "timeOrigin", { value: performance.timeOrigin - ms, configurable: true });
      try {
        await assertOnOneClock(new Graph());
      } finally {
        Reflect.deleteProperty(performance, "timeOrigin");
      }
    }, { minThreads: 1, maxThreads: 1, ownPool: true });
  }

  test("records nothing before its start or after its stop, and each message of a node that was batching", async (g) => {
    const node = new FunctionNode(g, serial, same<number>);
    const feed = (count: number): Promise<void> => (range(count).forEach(node.tryPut), g.waitForAll());
    await feed(3000);
    for (const count of [500, 7]) {
      const trace = startTrace(g);
      await feed(count);
      const data = trace.stop();
      await feed(10);
      assertStrictEquals(trace.stop(), data);
      assertEquals(batchesOf(data).length, count);
    }
  });

  test("records batches that throw, and gives its memory back", async (g) => {
    const check = new FunctionNode(g, serial, failIfOdd, { onError() {}, retries: 1 });
    const before = heapBytesInUse();
    const trace = startTrace(g);
    range(4).forEach(check.tryPut);
    await g.waitForAll();
    assertEquals([batchesOf(trace.stop()).length, heapBytesInUse()], [6, before]);
  });

  test("never lets two complete events on a row overlap in part, which Perfetto would discard", async (g) => {
    const held = gate();
    const node = new FunctionNode(g, unlimited, gated<number>, { data: held });
    const done = collect(g, node);
    const trace = startTrace(g);
    for (const n of range(10)) {
      node.tryPut(n);
      await reaches(held.entered, n + 1);
    }
    open(held);
    await g.waitForAll();
    assertEquals(done.length, 10);
    assertGreaterOrEqual(batchesOf(trace.stop(), node.name).length, 10);
    const spans = batchesOf(trace.stop()).filter(({ ph }) => ph === "X");
    for (const a of spans) {
      const end = a.ts + a.dur!;
      const crossing = spans.find((b) => b.tid === a.tid && a.ts < b.ts && b.ts < end - 1 && end + 1 < b.ts + b.dur!);
      assertEquals(crossing, undefined);
    }
  });

  test("can be stopped while bodies run", async (g) => {
    const held = gate();
    const trace = startTrace(g);
    new FunctionNode(g, serial, gated<number>, { data: held }).tryPut(1);
    await reaches(held.entered);
    const data = trace.stop();
    open(held);
    await g.waitForAll();
    assertEquals(batchesOf(data), []);
  });

  test("keeps what it recorded through a reset and a close, and leaves other graphs out", async (g) => {
    const trace = startTrace(g);
    const other = new Graph();
    for (const graph of [g, other]) new FunctionNode(graph, serial, same<number>).tryPut(1);
    await Promise.all([g.waitForAll(), other.waitForAll()]);
    await g.reset();
    await g.close();
    assertEquals(batchesOf(trace.stop()).length, 1);
  });

  test("keeps any name as a JSON string", async () => {
    const g = new Graph({ name: HOSTILE_NAMES[0] });
    const trace = startTrace(g);
    for (const name of HOSTILE_NAMES) new FunctionNode(g, serial, same<number>, { name }).tryPut(1);
    await g.waitForAll();
    const data: TraceData = JSON.parse(JSON.stringify(trace.stop()));
    assertEquals(data, trace.stop());
    assertEquals(batchesOf(data).map(({ name }) => name).sort(), HOSTILE_NAMES.toSorted());
    assertEquals(namings(data, "process_name").map(({ args }) => args?.name), [g.name]);
  });

  test("refuses a graph that is being traced, or is closed", async (g) => {
    startTrace(g);
    assertThrows(() => startTrace(g), Error, "traced already");
    await g.close();
    assertThrows(() => startTrace(g), Error, "closed");
    assert(assertThrows(() => startTrace({} as never), Error).message.includes("a Graph"));
  });
});
