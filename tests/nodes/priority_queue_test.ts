import { assertEquals, assertRejects } from "@std/assert";
import { FunctionNode, makeEdge, NodeError, PriorityQueueNode, serial, unlimited } from "@millrace/flow";
import fc from "fast-check";
import { gated, same, SIDES } from "../graph/bodies.ts";
import { gate, open, reaches } from "../support/gates.ts";
import { collect, putAll, range, sorted, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";

/** 0 to 100, shuffled. */
const SHUFFLED = range(101).map((n) => n * 37 % 101);

suite("PriorityQueueNode", (test) => {
  test("hands out the largest first by default, of numbers, strings or bigints", (g) => {
    for (const expected of [[10, 9, -1], ["c", "b", "a"], [10n, 9n, -1n]]) {
      const queue = new PriorityQueueNode<unknown>(g);
      putAll(queue, [expected[1], expected[2], expected[0]]);
      assertEquals(takeAll(queue), expected);
    }
  });

  test("follows compare, as does its clone, for messages from pool threads", async (g) => {
    const queue = new PriorityQueueNode<number>(g, { compare: (a, b) => b - a }).clone();
    const sender = new FunctionNode(g, unlimited, same);
    makeEdge(sender, queue);
    putAll(sender, SHUFFLED);
    await g.waitForAll();
    assertEquals(takeAll(queue), range(101));
  });

  test("agrees with a sorted array over any sequence of puts and gets", (g) => {
    const queue = new PriorityQueueNode<number>(g);
    const property = fc.property(fc.array(fc.option(fc.nat(20), { freq: 3 }), { size: "medium" }), (steps) => {
      let model: number[] = [];
      for (const step of steps) {
        if (step === null) assertEquals(queue.tryGet()?.value, model.pop());
        else if (queue.tryPut(step)) model = sorted([...model, step]);
      }
      assertEquals(takeAll(queue), model.reverse());
    });
    fc.assert(property, { seed: 1, numRuns: 50 });
  });

  test("consumes the reserved message though a greater has come, and lets a released one compete afresh", (g) => {
    const queue = new PriorityQueueNode<number>(g);
    putAll(queue, [1, 5, 3]);
    assertEquals(queue.tryReserve(), { value: 5 });
    queue.tryPut(9);
    assertEquals(queue.tryGet(), undefined);
    queue.tryConsume();
    assertEquals(queue.tryReserve(), { value: 9 });
    queue.tryPut(12);
    queue.tryRelease();
    assertEquals(takeAll(queue), [12, 9, 3, 1]);
  });

  for (const { side, on } of SIDES) {
    test(`gives a rejecting ${side} node the greatest each time that its slot is free`, async (g) => {
      const held = gate();
      const queue = new PriorityQueueNode<number>(g);
      const node = new FunctionNode(g, serial, on(gated), { data: held, policy: "rejecting" });
      makeEdge(queue, node);
      const seen = collect(g, node);
      queue.tryPut(-1);
      await reaches(held.entered);
      putAll(queue, SHUFFLED);
      open(held, 1);
      await reaches(held.entered, 2);
      queue.tryPut(500);
      open(held);
      await g.waitForAll();
      assertEquals(seen, [-1, 100, 500, ...range(100).reverse()]);
    });
  }

  test("fails the graph, by its name, when compare throws", async (g) => {
    const compare = (): never => {
      throw new Error("No order");
    };
    putAll(new PriorityQueueNode<number>(g, { name: "ranks", compare }), [1, 2]);
    await assertRejects(() => g.waitForAll(), NodeError, '"ranks" failed: No order');
  });
});
