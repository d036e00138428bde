import { assertEquals } from "@std/assert";
import { FunctionNode, makeEdge, QueueNode, serial } from "@millrace/flow";
import { same } from "../graph/bodies.ts";
import { collect, putAll, range, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";

suite("QueueNode", (test) => {
  test("is first in, first out for gets, reservations and pushes", async (g) => {
    const queue = new QueueNode<number>(g);
    putAll(queue, range(10_000));
    assertEquals([queue.tryGet(), queue.tryReserve()], [{ value: 0 }, { value: 1 }]);
    queue.tryConsume();
    const seen = collect(g, queue);
    await g.waitForAll();
    assertEquals(seen, range(10_000).slice(2));
  });

  test("refuses a get while its head is reserved, and keeps a released message at its head", (g) => {
    const queue = new QueueNode<string>(g);
    putAll(queue, ["a", "b"]);
    queue.tryReserve();
    assertEquals(queue.tryGet(), undefined);
    queue.tryPut("c");
    queue.tryRelease();
    assertEquals(takeAll(queue), ["a", "b", "c"]);
  });

  test("tells a message that is undefined from no message", (g) => {
    const queue = new QueueNode<undefined>(g);
    queue.tryPut(undefined);
    assertEquals([queue.tryGet(), queue.tryGet()], [{ value: undefined }, undefined]);
  });

  test("keeps the order of each of several producers", async (g) => {
    const queue = new QueueNode<number>(g);
    const producers = range(3).map(() => new FunctionNode(g, serial, same));
    for (const producer of producers) makeEdge(producer, queue);
    for (const n of range(9000)) producers[n % 3].tryPut(n);
    await g.waitForAll();
    const byProducer = (all: number[]): number[][] => range(3).map((index) => all.filter((n) => n % 3 === index));
    assertEquals(byProducer(takeAll(queue)), byProducer(range(9000)));
  });

  test("admits waiting puts in their order, ahead of a later tryPut", async (g) => {
    const queue = new QueueNode<number>(g, { capacity: 1 });
    const puts = Promise.all(range(5).map((n) => queue.put(n)));
    const taken = range(4).map(() => [queue.tryGet()?.value, queue.tryPut(-1)]);
    await puts;
    assertEquals(taken, range(4).map((n) => [n, false]));
  });

  test("skips a successor that is full", async (g) => {
    const queue = new QueueNode<number>(g);
    const takers = [2, 3].map((capacity) => new QueueNode<number>(g, { capacity }));
    for (const taker of takers) makeEdge(queue, taker);
    putAll(queue, range(5));
    await g.waitForAll();
    assertEquals(takers.map((taker) => takeAll(taker).length), [2, 3]);
  });
});
