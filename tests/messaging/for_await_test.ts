import { assert, assertEquals, assertFalse, assertLessOrEqual, assertStrictEquals } from "@std/assert";
import {
  BufferNode,
  FunctionNode,
  InputNode,
  makeEdge,
  PriorityQueueNode,
  QueueNode,
  SequencerNode,
  serial,
  unlimited,
} from "@millrace/flow";
import { nodeErrorOf } from "../support/checks.ts";
import { gate, open } from "../support/gates.ts";
import { chain, queueAfter, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { isPending } from "../support/waits.ts";
import { failIfOdd, gated, same } from "./bodies.ts";

suite("for await", (test) => {
  test("ends at once on an empty buffer of an idle graph", async (g) => {
    assertEquals(await Array.fromAsync(new BufferNode(g)), []);
  });

  test("yields any value, in the node's order, and can be started again", async (g) => {
    const [queue, ranked] = [new QueueNode(g), new PriorityQueueNode<number>(g)];
    for (const values of [[undefined, null, 0], [false]]) {
      values.forEach(queue.tryPut);
      assertEquals(await Array.fromAsync(queue), values);
    }
    [2, 9, 4].forEach(ranked.tryPut);
    assertEquals(await Array.fromAsync(ranked), [9, 4, 2]);
  });

  for (const Holder of [BufferNode, QueueNode, PriorityQueueNode]) {
    test(`yields all that threads send to a ${Holder.name}, with or without a capacity`, async (g) => {
      for (const capacity of [undefined, 1]) {
        const [node, out] = [new FunctionNode(g, unlimited, same<number>), new Holder<number>(g, { capacity })];
        makeEdge(node, out);
        range(500).forEach(node.tryPut);
        assertEquals(sorted(await Array.fromAsync(out)), range(500));
      }
    });
  }

  test("yields a sequencer's messages in order, and ends at a gap", async (g) => {
    const [node, out] = [new FunctionNode(g, unlimited, same<number>), new SequencerNode(g, (n: number) => n)];
    makeEdge(node, out);
    [502, ...range(500).reverse()].forEach(node.tryPut);
    assertEquals(await Array.fromAsync(out), range(500));
  });

  test("yields each message while the graph is still busy", async (g) => {
    const held = gate();
    const node = new FunctionNode(g, serial, gated<number>, { data: held });
    const out = queueAfter(g, node);
    range(20).forEach(node.tryPut);
    open(held, 1);
    const seen = [];
    for await (const n of out) {
      seen.push(n);
      open(held, 1);
    }
    assertEquals(seen, range(20));
  });

  test("goes on while an outside producer holds a reservation", async (g) => {
    const queue = new QueueNode<number>(g);
    g.reserveWait();
    const all = Array.fromAsync(queue);
    for (const n of range(3)) {
      assert(await isPending(all));
      queue.tryPut(n);
    }
    g.releaseWait();
    assertEquals(await all, range(3));
  });

  test("includes work that its own body starts", async (g) => {
    const node = new FunctionNode(g, serial, same<number>);
    const out = queueAfter(g, node);
    node.tryPut(0);
    let last = -1;
    for await (last of out) if (last < 100) node.tryPut(last + 1);
    assertEquals(last, 100);
  });

  test("leaves the rest in the node on a break", async (g) => {
    const queue = new QueueNode<number>(g);
    range(4).forEach(queue.tryPut);
    for await (const n of queue) if (n === 1) break;
    assertEquals(takeAll(queue), [2, 3]);
    assertFalse(g.isCancelled);
  });

  test("shares the messages between loops over one node, and serves loops over two", async (g) => {
    const node = new FunctionNode(g, serial, same<number>);
    const [shared, own] = range(2).map(() => new QueueNode<number>(g, { capacity: 2 }));
    for (const queue of [shared, own]) makeEdge(node, queue);
    range(500).forEach(node.tryPut);
    const [first, second, all] = await Promise.all([shared, shared, own].map((queue) => Array.fromAsync(queue)));
    assertEquals([sorted([...first, ...second]), all], [range(500), range(500)]);
  });

  test("paces an endless source", async (g) => {
    let read = 0;
    const source = new InputNode(g, function* () {
      while (true) yield read++;
    });
    const out = new QueueNode<number>(g, { capacity: 4 });
    chain(source, new FunctionNode(g, serial, same<number>, { capacity: 4 }), out);
    source.activate();
    for await (const n of out) {
      assertLessOrEqual(read - n, 12);
      if (n === 2000) break;
    }
    assertLessOrEqual(statsOf(g, out).peakQueued, 5);
    g.cancel();
  });

  test("throws the graph's failure, after the messages that came before it", async (g) => {
    const check = new FunctionNode(g, serial, failIfOdd);
    const out = queueAfter(g, check);
    [0, 2, 3, 4].forEach(check.tryPut);
    const seen: number[] = [];
    const failure = await nodeErrorOf(Array.fromAsync(out, (n) => seen.push(n)), "3 is odd");
    assertEquals(seen, [0, 2]);
    assertStrictEquals(await nodeErrorOf(g.waitForAll()), failure);
  });

  test("throws a failure although a producer still holds its reservation", async (g) => {
    g.reserveWait();
    const all = Array.fromAsync(new QueueNode(g));
    new FunctionNode(g, serial, failIfOdd).tryPut(1);
    await nodeErrorOf(all, "1 is odd");
    g.releaseWait();
  });

  for (const stop of ["cancel", "reset", "close"] as const) {
    test(`ends on a ${stop}`, async (g) => {
      g.reserveWait();
      const all = Array.fromAsync(new QueueNode(g));
      assert(await isPending(all));
      if (stop === "close") g.cancel();
      await g[stop]();
      assertEquals(await all, []);
      g.releaseWait();
    });
  }

  test("ends on a reset that comes while its body is running", async (g) => {
    const queue = new QueueNode<number>(g);
    range(3).forEach(queue.tryPut);
    assertEquals(await Array.fromAsync(queue, async (n) => (await g.reset(), n)), [0]);
  });
});
