import { getEventListeners } from "node:events";
import { assert, assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import {
  AsyncNode,
  FunctionNode,
  Graph,
  InputNode,
  makeEdge,
  parallelFor,
  QueueNode,
  ResourceLimitedNode,
  ResourceLimiter,
  serial,
  unlimited,
} from "@millrace/flow";
import { bump, counter, gate, open, pass, reaches } from "../support/gates.ts";
import { collect, range, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { awaitAbort, echo, forever, reserveUntilAborted, spinUntilAborted, waitAtGate } from "./bodies.ts";
import { failureOf, nameOf } from "./outcomes.ts";
import { throwing } from "./throwers.ts";

async function assertAborts(promise: Promise<unknown>): Promise<void> {
  assertEquals(nameOf(await assertRejects(() => promise)), "AbortError");
}

suite("Graph.cancel", (test) => {
  test("closes a stream that waits for input", async (g) => {
    const [pulled, closed] = [counter(), counter()];
    const stream = new ReadableStream<number>({
      pull: () => (bump(pulled), forever()),
      cancel: () => void bump(closed),
    }, { highWaterMark: 0 });
    const source = new InputNode(g, stream);
    collect(g, source);
    source.activate();
    await reaches(pulled);
    g.cancel();
    await g.waitForAll();
    await reaches(closed);
  });

  test("does not wait for an async generator that is stuck, and closes it once it moves", async (g) => {
    const [stuck, closed] = [gate(), counter()];
    const source = new InputNode(g, async function* () {
      try {
        yield await pass(stuck);
      } finally {
        bump(closed);
      }
    });
    const results = collect(g, source);
    source.activate();
    await reaches(stuck.entered);
    g.cancel();
    await g.waitForAll();
    open(stuck);
    await reaches(closed);
    assertEquals(results, []);
  });

  test("rejects the puts and calls that wait for room, and counts what was accepted", async (g) => {
    const data = gate();
    const node = new FunctionNode(g, serial, waitAtGate, { data, capacity: 1 });
    const running = g.call(node, 0);
    await reaches(data.entered);
    await node.put(1);
    const waiting = [running, node.put(2), g.call(node, 3)];
    g.cancel();
    await Promise.all(waiting.map(assertAborts));
    open(data);
    await g.waitForAll();
    const { received, completed, cancelled } = statsOf(g, node);
    assertEquals([received, completed + cancelled], [2, 2]);
  });

  test("withdraws a request for a handle that another graph holds", async (g) => {
    const [limiter, holding, other] = [new ResourceLimiter(["only"]), gate(), new Graph()];
    const holder = new ResourceLimitedNode(other, serial, [limiter], () => pass(holding));
    holder.tryPut(0);
    await reaches(holding.entered);
    const node = new ResourceLimitedNode(g, unlimited, [limiter], echo);
    range(5).forEach(node.tryPut);
    g.cancel();
    await g.waitForAll();
    assertEquals(statsOf(g, node).cancelled, 5);
    open(holding);
    await other.call(holder, 1);
  });

  test("ends a for await, although a wait is reserved", async (g) => {
    const queue = new QueueNode<number>(g);
    g.reserveWait();
    queue.tryPut(1);
    const seen = [];
    for await (const n of queue) {
      seen.push(n);
      setTimeout(() => g.cancel());
    }
    g.releaseWait();
    assertEquals(seen, [1]);
  });

  test("shows in the signal of a body in a busy loop", async (g) => {
    const [data, queue] = [counter(), new QueueNode<string>(g)];
    const node = new FunctionNode(g, serial, spinUntilAborted, { data });
    makeEdge(node, queue);
    node.tryPut(0);
    await reaches(data);
    g.cancel();
    await g.waitForAll();
    assertEquals(takeAll(queue), ["AbortError"]);
  }, { minThreads: 1 });

  test("fires the abort event of every async body", async (g) => {
    const [data, queue] = [counter(), new QueueNode<string>(g)];
    const node = new FunctionNode(g, unlimited, awaitAbort, { data });
    makeEdge(node, queue);
    range(20).forEach(node.tryPut);
    await reaches(data, 20);
    g.cancel();
    await g.waitForAll();
    assertEquals(takeAll(queue), range(20).map(() => "AbortError"));
  });

  test("fires the abort event for work that an async node has reserved", async (g) => {
    const data = counter();
    new AsyncNode(g, serial, reserveUntilAborted, { data }).tryPut(0);
    await reaches(data);
    g.cancel();
    await g.waitForAll();
    assert(!g.exceptionThrown);
  });

  test("is not what a body's own AbortError means", async (g) => {
    new FunctionNode(g, serial, throwing).tryPut("abort");
    assertEquals(nameOf((await failureOf(g)).cause), "AbortError");
    assert(g.exceptionThrown);
  });
});

suite("An abort signal", (test) => {
  test("of a call reaches its running body, and no other call", async (g) => {
    const [data, controllers] = [counter(), [new AbortController(), new AbortController()]];
    const node = new FunctionNode(g, unlimited, awaitAbort, { data });
    const calls = controllers.map(({ signal }) => g.call(node, 0, node, { signal }));
    await reaches(data, 2);
    for (const [index, controller] of controllers.entries()) {
      controller.abort(index);
      assertStrictEquals(await calls[index].catch((reason) => reason), index);
    }
    await g.waitForAll();
    assert(!g.isCancelled);
  });

  test("keeps no listener from puts, calls, algorithms and graphs that are over", async (g) => {
    const { signal } = new AbortController();
    const listeners = (): number => getEventListeners(signal, "abort").length;
    const data = gate();
    const node = new FunctionNode(g, serial, waitAtGate, { data, capacity: 1 });
    const waits = range(200).flatMap((n) => [node.put(n, { signal }), g.call(node, n, node, { signal })]);
    const graphs = range(20).map(() => new Graph({ signal }));
    assertEquals(listeners(), 1);
    open(data);
    await Promise.all([...waits, ...graphs.map((graph) => graph.close()), parallelFor(0, 10, echo, { signal })]);
    assertEquals(listeners(), 0);
  });

  test("keeps no listener from puts and calls that were cancelled", async (g) => {
    const { signal } = new AbortController();
    const queue = new QueueNode<number>(g, { capacity: 1 });
    queue.tryPut(0);
    const waits = [queue.put(1, { signal }), g.call(queue, 2, undefined, { signal })];
    g.cancel();
    await Promise.all(waits.map(assertAborts));
    assertEquals(getEventListeners(signal, "abort").length, 0);
  });
});
