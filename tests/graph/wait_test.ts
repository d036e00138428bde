import {
  assert,
  assertEquals,
  assertFalse,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { FunctionNode, Graph, makeEdge, NodeError, QueueNode, serial, unlimited } from "@millrace/flow";
import { counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { collect, putAll, queueAfter, range, sorted, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { isPending } from "../support/waits.ts";
import { counted, double, failIfNegative, gated, rejectIfNegative, SIDES } from "./bodies.ts";

suite("Graph.waitForAll", (test) => {
  test("resolves on a graph with no nodes", async (g) => {
    assertEquals(await g.waitForAll(), undefined);
    assertEquals([g.isCancelled, g.exceptionThrown, g.nodes], [false, false, []]);
  });

  for (const { side, on } of SIDES) {
    test(`waits for a running ${side} body, and for what follows from it`, async (g) => {
      const held = gate();
      const first = new FunctionNode(g, serial, on(gated), { data: held });
      const second = new FunctionNode(g, serial, on(double));
      makeEdge(first, second);
      const seen = collect(g, second);
      first.tryPut(4);
      const waits = [g.waitForAll(), g.waitForAll()];
      await reaches(held.entered);
      assert(await isPending(Promise.race(waits)));
      open(held);
      await Promise.all(waits);
      assertEquals(seen, [8]);
    });

    test(`is not needed for ${side} bodies to run`, async (g) => {
      const ran = counter();
      putAll(new FunctionNode(g, serial, on(counted), { data: ran }), range(10));
      await reaches(ran, 10);
      assertEquals(valueOf(ran), 10);
    });

    for (const [how, body] of [["throws", failIfNegative], ["rejects", rejectIfNegative]] as const) {
      test(`rejects with a NodeError when a ${side} body ${how}`, async (g) => {
        const node = new FunctionNode(g, serial, on<[number], unknown>(body), { name: "check" });
        const results = queueAfter(g, node);
        // All at once, since the pool could fail the graph between two puts.
        const inputs = new QueueNode<number>(g);
        putAll(inputs, [1, -2, -3, 4]);
        makeEdge(inputs, node);
        const error = await assertRejects(() => g.waitForAll(), NodeError, "Negative: -2");
        const cause = error.cause as RangeError & { code: string };
        assertInstanceOf(cause, RangeError);
        assertEquals([error.node, error.input, cause.name, cause.code], ["check", -2, "RangeError", "E_NEGATIVE"]);
        assertStringIncludes(cause.stack!, "bodies.ts");
        assertEquals([g.isCancelled, g.exceptionThrown, takeAll(results)], [true, true, [1]]);
      });
    }

    test(`rejects only once running ${side} bodies have ended`, async (g) => {
      const held = gate();
      new FunctionNode(g, serial, on(gated), { data: held }).tryPut(0);
      await reaches(held.entered);
      const thrower = new FunctionNode(g, serial, failIfNegative, { policy: "lightweight" });
      thrower.tryPut(-1);
      const wait = g.waitForAll();
      assert(await isPending(wait));
      open(held);
      await assertRejects(() => wait, NodeError);
      assertEquals(valueOf(held.inside), 0);
    });
  }

  test("gives every waiter the first failure, until reset", async (g) => {
    const node = new FunctionNode(g, unlimited, failIfNegative);
    for (const n of range(20)) node.tryPut(-1 - n);
    const failureOf = (): Promise<NodeError> => assertRejects(() => g.waitForAll(), NodeError);
    const [first, second] = await Promise.all([failureOf(), failureOf()]);
    assertStrictEquals(second, first);
    assertStrictEquals(await failureOf(), first);
    await g.reset();
    await g.waitForAll();
    assertEquals([g.isCancelled, g.exceptionThrown], [false, false]);
  });

  test("carries a thrown value that is not an error", async (g) => {
    for (const thrown of [undefined, null, 0, "text"]) {
      new FunctionNode(g, serial, () => Promise.reject(thrown)).tryPut(0);
      assertEquals((await assertRejects(() => g.waitForAll(), NodeError)).cause, thrown);
      await g.reset();
    }
  });

  test("is not delayed by messages that rest in a buffer, which stay for the next round", async (g) => {
    const node = new FunctionNode(g, unlimited, double);
    const results = queueAfter(g, node);
    for (const n of range(200)) {
      node.tryPut(n);
      await g.waitForAll();
      assertEquals(g.snapshot().nodes[1].queued, n + 1);
    }
    assertEquals(takeAll(results), range(200).map(double));
  });

  test("does not wait for another graph, nor share its failure", async (g) => {
    const other = new Graph();
    const held = gate();
    const slow = new FunctionNode(other, serial, gated, { data: held });
    const seen = collect(other, slow);
    putAll(slow, [1, 2]);
    await reaches(held.entered);
    new FunctionNode(g, serial, failIfNegative).tryPut(-1);
    await assertRejects(() => g.waitForAll(), NodeError);
    assertFalse(other.isCancelled);
    open(held);
    await other.waitForAll();
    assertEquals(seen, [1, 2]);
  });

  test("may be awaited on another graph from inside a closure", async (g) => {
    const outer = new FunctionNode(g, unlimited, async (n: number) => {
      const inner = new Graph();
      const node = new FunctionNode(inner, serial, double);
      const seen = collect(inner, node);
      node.tryPut(n);
      await inner.waitForAll();
      await inner.close();
      return seen[0];
    });
    const seen = collect(g, outer);
    putAll(outer, range(10));
    await g.waitForAll();
    assertEquals(sorted(seen), range(10).map(double));
  });

  test("stays pending until every reserveWait is released", async (g) => {
    g.reserveWait();
    g.reserveWait();
    const wait = g.waitForAll();
    g.releaseWait();
    assert(await isPending(wait));
    g.releaseWait();
    await wait;
  });

  test("covers a put made just before the last releaseWait", async (g) => {
    const node = new FunctionNode(g, serial, double);
    const seen = collect(g, node);
    g.reserveWait();
    const wait = g.waitForAll();
    assert(await isPending(wait));
    node.tryPut(3);
    g.releaseWait();
    await wait;
    assertEquals(seen, [6]);
  });

  test("is unharmed by a releaseWait too many, which throws", async (g) => {
    assertThrows(() => g.releaseWait(), Error, "reserveWait");
    g.reserveWait();
    const wait = g.waitForAll();
    assert(await isPending(wait));
    g.releaseWait();
    await wait;
  });

  test("waits for reservations after a cancellation", async (g) => {
    g.reserveWait();
    g.cancel();
    const wait = g.waitForAll();
    assert(await isPending(wait));
    g.releaseWait();
    await wait;
  });

  test("does not wait for reservations after a failure", async (g) => {
    g.reserveWait();
    new FunctionNode(g, serial, failIfNegative).tryPut(-1);
    await assertRejects(() => g.waitForAll(), NodeError);
  });

  test("stays pending while a full buffer holds work back", async (g) => {
    const node = new FunctionNode(g, serial, double);
    const full = new QueueNode<number>(g, { capacity: 1 });
    makeEdge(node, full);
    full.tryPut(0);
    node.tryPut(1);
    const wait = g.waitForAll();
    assert(await isPending(wait));
    assertEquals(full.tryGet(), { value: 0 });
    await wait;
    assertEquals(takeAll(full), [2]);
  });
});
