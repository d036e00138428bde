import { assert, assertEquals, assertNotStrictEquals, assertStrictEquals, assertThrows } from "@std/assert";
import {
  BufferNode,
  FunctionNode,
  type Graph,
  InputNode,
  makeEdge,
  PriorityQueueNode,
  QueueNode,
  removeEdge,
  SequencerNode,
  serial,
  unlimited,
} from "@millrace/flow";
import { bump, type Counter, counter, gate, open, pass, reaches, valueOf } from "../support/gates.ts";
import { collect, putAll, queueAfter, range, sorted, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { bumpShared, echo, makeShared } from "./bodies.ts";

interface Item {
  readonly n: number;
  note?: unknown;
}

const BUFFERS = {
  BufferNode: (g: Graph) => new BufferNode<Item>(g),
  QueueNode: (g: Graph) => new QueueNode<Item>(g),
  PriorityQueueNode: (g: Graph) => new PriorityQueueNode<Item>(g, { compare: (a, b) => b.n - a.n }),
  SequencerNode: (g: Graph) => new SequencerNode(g, ({ n }: Item) => n),
};

suite("Messages", (test) => {
  test("pass by reference where no threaded body can be reached", async (g) => {
    const queue = new QueueNode<unknown>(g);
    const node = new FunctionNode(g, serial, (message: unknown) => message);
    makeEdge(queue, node);
    const lists = [collect(g, node), collect(g, node)];
    const messages = [new URL("file:///mill"), () => 0, Symbol(), { plain: true }];
    putAll(queue, messages);
    await g.waitForAll();
    for (const list of lists) messages.forEach((message, index) => assertStrictEquals(list[index], message));
  });

  test("are copied at the put, through any buffers before a threaded body", async (g) => {
    const first = new QueueNode<unknown>(g);
    const node = new FunctionNode(g, serial, echo);
    makeEdge(queueAfter(g, first), node);
    const seen = collect(g, node);
    const message = { words: ["mill"] };
    first.tryPut(message);
    message.words.push("race");
    await g.waitForAll();
    assertEquals(seen, [{ words: ["mill"] }]);
  });

  test("are not copied for a threaded body that lies behind a closure, but that closure's results are", async (g) => {
    const reused = { href: "" };
    const closure = new FunctionNode(g, serial, ({ href }: URL) => Object.assign(reused, { href }));
    const node = new FunctionNode(g, serial, echo);
    makeEdge<unknown>(closure, node);
    const seen = collect(g, node);
    putAll(closure, [new URL("file:///a"), new URL("file:///b")]);
    await g.waitForAll();
    assertEquals(seen, [{ href: "file:///a" }, { href: "file:///b" }]);
  });

  test("that a threaded body emits are a separate copy for each successor", async (g) => {
    const node = new FunctionNode(g, serial, echo);
    const [left, right] = [collect(g, node), collect(g, node)];
    node.tryPut({ n: 1 });
    await g.waitForAll();
    assertEquals([left, right], [[{ n: 1 }], [{ n: 1 }]]);
    assertNotStrictEquals(left[0], right[0]);
  });

  test("arrive unchanged through threaded bodies", async (g) => {
    const cycle: Record<string, unknown> = { name: "loop" };
    cycle.self = cycle;
    const messages = [
      ...[undefined, null, true, false, NaN, -0, 0.1, 2n ** 70n, "", "\ud800", "é".repeat(70_000)],
      ...[new Date(5), /a/gi, new Map([[1, new Set(["a"])]]), new Float64Array([1, 2, 3]).subarray(1), [[], {}], cycle],
    ];
    const [first, second] = [new FunctionNode(g, serial, echo), new FunctionNode(g, serial, echo)];
    makeEdge(first, second);
    const seen = collect(g, second);
    putAll(first, messages);
    await g.waitForAll();
    assertEquals(seen, messages);
  });

  for (const [kind, create] of Object.entries(BUFFERS)) {
    test(`that a ${kind} holds are copied by a makeEdge that opens a threaded path`, async (g) => {
      const buffer = create(g);
      const items: Item[] = range(3).map((n) => ({ n }));
      putAll(buffer, items);
      assert(buffer.tryReserve());
      const [relay, node] = [new QueueNode<unknown>(g), new FunctionNode(g, serial, echo)];
      const seen = collect(g, node) as Item[];
      makeEdge<unknown>(buffer, relay);
      makeEdge(relay, node);
      for (const item of items) item.note = "late";
      buffer.tryRelease();
      await g.waitForAll();
      assertEquals(seen.sort((a, b) => a.n - b.n), [{ n: 0 }, { n: 1 }, { n: 2 }]);
    });

    test(`that a ${kind} holds are untouched by a makeEdge that cannot copy one`, (g) => {
      const buffer = create(g);
      const items: Item[] = [{ n: 0 }, { n: 1, note: () => 0 }, { n: 2, note: new WeakMap() }];
      putAll(buffer, items.slice(0, 2));
      const node = new FunctionNode(g, serial, echo, { name: "far" });
      const { message } = assertThrows(() => makeEdge<unknown>(buffer, node), TypeError, '"far"');
      assert(message.includes("note"), message);
      assertEquals(g.snapshot().edges, []);
      putAll(buffer, items.slice(2));
      assertEquals(sorted(takeAll(buffer).map((item) => items.indexOf(item))), [0, 1, 2]);
    });
  }

  test("that wait in a put, or in an input node, are copied by such a makeEdge too", async (g) => {
    const items: Item[] = range(3).map((n) => ({ n }));
    const queue = new QueueNode<unknown>(g, { capacity: 1 });
    queue.tryPut(items[0]);
    const input = new InputNode<unknown>(g, [items[2]]);
    input.activate();
    input.tryGet();
    await g.waitForAll();
    const put = queue.put(items[1]);
    const node = new FunctionNode(g, serial, echo);
    const seen = collect(g, node) as Item[];
    makeEdge(queue, node);
    makeEdge(input, node);
    for (const item of items) item.note = "late";
    await Promise.all([put, g.waitForAll()]);
    assertEquals(seen.sort((a, b) => a.n - b.n), [{ n: 0 }, { n: 1 }, { n: 2 }]);
  });

  test("that wait their turn in an ordered closure, or are yet to be returned, are copied as well", async (g) => {
    const held = gate();
    const returned = counter();
    const closure = new FunctionNode(g, unlimited, async (n: number) => {
      if (n === 0) await pass(held);
      else bump(returned);
      return { n };
    }, { ordered: true });
    putAll(closure, range(3));
    await reaches(returned, 2);
    const node = new FunctionNode(g, serial, echo);
    const seen = collect(g, node);
    makeEdge<unknown>(closure, node);
    open(held);
    await g.waitForAll();
    assertEquals(seen, [{ n: 0 }, { n: 1 }, { n: 2 }]);
  });

  test("pass by reference again once the threaded path is gone, even from a cycle", async (g) => {
    const [first, node] = [new QueueNode<unknown>(g), new FunctionNode(g, serial, echo)];
    const second = queueAfter(g, first);
    makeEdge(second, first);
    makeEdge(second, node);
    const message = new WeakMap();
    assertThrows(() => first.tryPut(message), TypeError);
    removeEdge(second, node);
    assert(first.tryPut(message));
    await g.reset({ edges: true });
    makeEdge(first, node);
    await g.reset({ edges: true });
    first.tryPut(message);
    assertStrictEquals(first.tryGet()?.value, message);
  });

  test("keep a shared buffer shared, and a view's offset in it", async (g) => {
    const whole = new Int32Array(new SharedArrayBuffer(16));
    const node = new FunctionNode(g, unlimited, bumpShared);
    const seen = collect(g, node);
    putAll(node, [1, 3, 3].map((index) => whole.subarray(index, index + 1)));
    await g.waitForAll();
    assertEquals([...whole], [0, 1, 0, 2]);
    for (const view of seen) view[0] = 9;
    assertEquals([...whole], [0, 9, 0, 9]);
  });

  test("carry one shared buffer again after every message with it has gone", async (g) => {
    const shared = counter();
    const node = new FunctionNode(g, unlimited, bumpShared);
    for (const round of range(50)) {
      putAll(node, [shared, shared]);
      await g.waitForAll();
      assertEquals(valueOf(shared), 2 * round + 2);
    }
  });

  test("keep a buffer shared that a threaded body made", async (g) => {
    const maker = new FunctionNode(g, serial, makeShared);
    const made: Counter[] = collect(g, maker);
    putAll(maker, range(5));
    await g.waitForAll();
    putAll(new FunctionNode(g, unlimited, bumpShared), made);
    await g.waitForAll();
    assertEquals(made.map(valueOf), [1, 2, 3, 4, 5]);
  });
});
