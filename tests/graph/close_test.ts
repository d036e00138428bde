import { assert, assertEquals, assertFalse, assertRejects, assertThrows } from "@std/assert";
import { FunctionNode, Graph, makeEdge, QueueNode, serial, unlimited } from "@millrace/flow";
import { heapBytesInUse } from "../../src/scheduler/worker.ts";
import { assertStats, warningsOf } from "../support/checks.ts";
import { counter, gate, open, reaches } from "../support/gates.ts";
import { collect, putAll, queueAfter, range, sorted } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { isPending } from "../support/waits.ts";
import { awaitAbort, double, echo, gated, SIDES } from "./bodies.ts";

suite("Graph.close", (test) => {
  for (const { side, on } of SIDES) {
    test(`lets accepted ${side} work finish`, async (g) => {
      const held = gate();
      const node = new FunctionNode(g, 2, on(gated), { data: held });
      const seen = collect(g, node);
      putAll(node, range(6));
      const closing = g.close({ grace: Infinity });
      assert(await isPending(closing));
      open(held);
      await closing;
      assertEquals(sorted(seen), range(6));
    });

    test(`cancels ${side} work that outlasts the grace, and says so`, async (g) => {
      const started = counter();
      const node = new FunctionNode(g, serial, on(awaitAbort), { data: started });
      putAll(node, range(3));
      await reaches(started);
      const warnings = await warningsOf(() => g.close({ grace: 0 }));
      assertEquals(warnings.map((text) => text.includes("work unfinished")), [true]);
      assertStats(g, node, { received: 3, completed: 1, cancelled: 2 });
    });
  }

  test("frees the messages, data and edges that the graph holds", async () => {
    const before = heapBytesInUse();
    const g = new Graph();
    const node = new FunctionNode(g, unlimited, echo, { data: "d".repeat(50_000), ordered: true });
    const [queue] = [queueAfter(g, node), queueAfter(g, node)];
    putAll(node, [new Uint8Array(100_000), { shared: counter() }, "text", 1]);
    await g.waitForAll();
    assert(queue.tryReserve());
    assert(heapBytesInUse() > before + 150_000);
    await g.close();
    assertEquals(heapBytesInUse(), before);
  });

  test("may be called again, and through asyncDispose", async (g) => {
    const node = new FunctionNode(g, serial, double);
    const seen = collect(g, node);
    node.tryPut(1);
    await Promise.all([g[Symbol.asyncDispose](), g.close()]);
    await g.close();
    assertEquals([seen, g.isCancelled], [[2], true]);
  });

  test("leaves nodes that refuse or explain, and that reach no later graph", async () => {
    const g = new Graph({ name: "old" });
    const queue = new QueueNode<number>(g);
    const node = new FunctionNode(g, serial, double);
    queue.tryPut(1);
    await g.close();
    const later = new QueueNode<number>(new Graph());
    later.tryPut(7);

    assertFalse(queue.tryPut(2));
    assertEquals([queue.tryGet(), queue.tryReserve()], [undefined, undefined]);
    assertEquals([queue.tryRelease(), queue.tryConsume()], [false, false]);
    const closed = 'graph "old" is closed';
    for (
      const use of [() => new QueueNode(g), () => makeEdge(queue, node), () => node.clone(), () => g.reserveWait()]
    ) {
      assertThrows(use, Error, closed);
    }
    for (const use of [() => queue.put(2), () => g.reset(), () => node.copyBody()]) {
      await assertRejects(use, Error, closed);
    }
    g.cancel();
    await g.waitForAll();
    assertEquals([later.tryPut(8), later.tryGet()], [true, { value: 7 }]);
  });

  test("settles a put and a waitForAll that a full buffer holds up", async (g) => {
    const queue = new QueueNode<number>(g, { capacity: 1 });
    queue.tryPut(0);
    const put = assertRejects(() => queue.put(1), Error, "cancelled");
    const wait = g.waitForAll();
    await g.close();
    await Promise.all([put, wait]);
  });

  test("may overlap a reset", async (g) => {
    const held = gate();
    const node = new FunctionNode(g, serial, gated, { data: held });
    node.tryPut(0);
    await reaches(held.entered);
    const both = Promise.all([g.reset(), g.close()]);
    open(held);
    await both;
    assertFalse(node.tryPut(1));
  });

  test("lets a later graph reuse the memory with other bodies and data", async () => {
    for (const round of range(40)) {
      const g = new Graph();
      const node = round % 2 === 0 ? new FunctionNode(g, unlimited, double) : new FunctionNode(g, unlimited, echo);
      const seen = collect(g, node);
      putAll(node as FunctionNode<number, number>, [3, 3, 3, 3]);
      await g.waitForAll();
      await g.close();
      assertEquals(seen, Array(4).fill(round % 2 === 0 ? 6 : 3));
    }
  });

  for (const ending of ["a cancel", "a later close"]) {
    test(`has its endless grace ended by ${ending}`, async (g) => {
      const started = counter();
      new FunctionNode(g, serial, awaitAbort, { data: started }).tryPut(0);
      await reaches(started);
      const closing = g.close({ grace: Infinity });
      if (ending === "a cancel") g.cancel();
      else await warningsOf(() => g.close({ grace: 0 }));
      await closing;
      assertThrows(() => new QueueNode(g), Error, "closed");
    });
  }

  for (const stop of ["reset", "close"] as const) {
    test(`${stop === "close" ? "settles" : "is like a reset in settling"} under a caller who keeps trying`, async (g) => {
      const node = new FunctionNode(g, serial, double);
      let [isOver, refusals] = [false, 0];
      g.cancel();
      const trying = (async () => {
        while (!isOver) {
          // A `catch` on the promise would take a tick more, and let the graph in between two calls.
          try {
            await g.call(node, 1);
          } catch {
            refusals++;
          }
        }
      })();
      await g[stop]().finally(() => isOver = true);
      await trying;
      assert(refusals > 0);
    });
  }

  test("frees the message of a put that comes at any moment of it", async () => {
    const before = heapBytesInUse();
    for (const ticks of range(30)) {
      const g = new Graph();
      const queue = new QueueNode<object>(g);
      g.cancel();
      const closing = g.close();
      for (const _ of range(ticks)) await undefined;
      await Promise.all([assertRejects(() => queue.put({})), closing]);
    }
    assertEquals(heapBytesInUse(), before);
  });
});
