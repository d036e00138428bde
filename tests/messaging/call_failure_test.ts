/** Calls that throw, abort, or cannot finish. */

import { getEventListeners } from "node:events";
import { assert, assertEquals, assertFalse, assertMatch, assertRejects, assertStrictEquals } from "@std/assert";
import {
  AsyncNode,
  BroadcastNode,
  ContinueNode,
  type EdgeTarget,
  FunctionNode,
  type Gateway,
  type Graph,
  JoinNode,
  LimiterNode,
  makeEdge,
  MultifunctionNode,
  type NodeError,
  PriorityQueueNode,
  QueueNode,
  RefusedError,
  SequencerNode,
  serial,
  unlimited,
  WriteOnceNode,
} from "@millrace/flow";
import { heapBytesInUse } from "../../src/scheduler/worker.ts";
import { assertAborts, nodeErrorOf } from "../support/checks.ts";
import { bump, counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { chain, collect, queueAfter, queueInto, range, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { eventually } from "../support/waits.ts";
import * as bodies from "./bodies.ts";

const { counted, expand, failIfOdd, failLater, gated, gatedIfNegative, same, spinUntilAborted, untilAborted } = bodies;

const JOINS: Record<string, (g: Graph) => JoinNode<[number, number]>> = {
  "queueing": (g) => new JoinNode(g, { inputs: 2, name: "pairs" }),
  "key-matching": (g) => new JoinNode(g, { keys: [(n: number) => n, (n: number) => n], name: "pairs" }),
};

const BARRED: Record<string, (g: Graph, name: string) => EdgeTarget<number>> = {
  "sequencer": (g, name) => new SequencerNode(g, (n: number) => n, { name }),
  "limiter": (g, name) => new LimiterNode<number>(g, 1, { name }),
  "continue node": (g, name) => new ContinueNode(g, () => {}, { name }),
  "reserving join": (g, name) => new JoinNode<[number]>(g, { inputs: 1, policy: "reserving", name }),
};

/** Starts a call, and returns a function that aborts it and checks how it rejects. */
function abortable(g: Graph, entry: EdgeTarget<number>, value: number): () => Promise<void> {
  const controller = new AbortController();
  const answer = g.call(entry, value, undefined, { signal: controller.signal });
  return async () => {
    controller.abort(new Error("No longer needed"));
    assertStrictEquals(await assertRejects(() => answer), controller.signal.reason);
  };
}

suite("Graph.call that fails", (test) => {
  test("leaves nothing behind when it waits for room and is then refused", async (g) => {
    const [once, full] = [new WriteOnceNode<number>(g), new QueueNode<number>(g, { capacity: 1 })];
    makeEdge(once, full);
    once.tryPut(0);
    const inUse: number[] = [];
    for (const _ of range(3)) {
      const refused = assertRejects(() => g.call(once, 1), RefusedError);
      full.tryGet();
      await refused;
      await g.waitForAll();
      inUse.push(heapBytesInUse());
      assert(full.tryPut(0));
    }
    assertEquals(inUse, Array(3).fill(inUse[0]));
  });

  test("rejects with a NodeError, and leaves the graph running", async (g) => {
    const check = new FunctionNode(g, serial, failIfOdd, { name: "check" });
    const { node, input, cause } = await nodeErrorOf(g.call(check, 3, check), "3 is odd");
    assertEquals([node, input, (cause as { code: string }).code], ["check", 3, "ODD"]);
    assertEquals(await g.call(check, 4, check), [4]);
    await g.waitForAll();
    assertFalse(g.isCancelled || g.exceptionThrown);
  });

  test("tells its caller, and not onError", async (g) => {
    const heard: NodeError[] = [];
    const check = new FunctionNode(g, serial, failIfOdd, { onError: (error) => heard.push(error) });
    await nodeErrorOf(g.call(check, 1));
    await g.waitForAll();
    assertEquals(heard, []);
  });

  test("fails alone on a timeout, on a result that cannot be copied, and on a key function's throw", async (g) => {
    const slow = new FunctionNode(g, serial, untilAborted, { data: gate(), timeout: 1 });
    const source = new FunctionNode(g, serial, (_: number): unknown => range);
    makeEdge(source, new FunctionNode(g, serial, same<unknown>));
    const [fan, join] = [new BroadcastNode<number>(g), new JoinNode(g, { keys: [(n: number) => BigInt(n)] })];
    makeEdge(fan, join);
    await nodeErrorOf(g.call(slow, 1), "timeout");
    await nodeErrorOf(g.call(source, 1), "cannot be copied");
    for (const entry of [fan, join]) await nodeErrorOf(g.call(entry, 0.5));
    await g.waitForAll();
    assertFalse(g.isCancelled);
  });

  test("does so only when its retries are used up", async (g) => {
    let attempts = 0;
    const flaky = new FunctionNode(g, serial, (needed: number) => {
      if (++attempts < needed) throw new Error(`Attempt ${attempts}`);
      return attempts;
    }, { retries: 2 });
    assertEquals(await g.call(flaky, 3, flaky), [3]);
    await nodeErrorOf(g.call(flaky, 100, flaky), "Attempt 6");
  });

  test("stops its queued work, aborts its running body, and spares the messages between", async (g) => {
    const [go, held, ran] = [counter(), gate(), counter()];
    const fan = new BroadcastNode<number>(g);
    const many = new MultifunctionNode(g, serial, expand, { data: 10 });
    const slow = new FunctionNode(g, serial, untilAborted, { data: held });
    chain(fan, many, slow, new FunctionNode(g, serial, counted<number>, { data: ran }));
    makeEdge(fan, new FunctionNode(g, serial, failLater, { data: go }));
    const failure = nodeErrorOf(g.call(fan, 1), "Too late");
    await eventually(() => statsOf(g, slow).queued === 9 && valueOf(held.entered) === 1);
    const abortOther = abortable(g, slow, 7);
    bump(go);
    await failure;
    await reaches(held.entered, 2);
    assertEquals([statsOf(g, slow).queued, valueOf(held.inside)], [0, 1]);
    await abortOther();
    await g.waitForAll();
    assertEquals([valueOf(held.entered), valueOf(ran)], [2, 0]);
  });

  for (const [kind, joinOf] of Object.entries(JOINS)) {
    test(`frees what it left in a ${kind} join, among thousands that do not fail`, async (g) => {
      const [fan, join] = [new BroadcastNode<number>(g), joinOf(g)];
      makeEdge(fan, join);
      chain(fan, new FunctionNode(g, unlimited, failIfOdd), join.inputPorts[1]);
      const outcomes = range(2000).map((n) => g.call(fan, n, join).catch(({ input }: NodeError) => input));
      assertEquals(await Promise.all(outcomes), range(2000).map((n) => n % 2 === 1 ? n : [[n, n]]));
      await g.waitForAll();
      assertEquals(statsOf(g, join).queued, 0);
    });

    test(`names the ${kind} join in which it has only unmatched messages, and takes them out`, async (g) => {
      const [entry, join] = [new FunctionNode(g, serial, same<number>), joinOf(g)];
      makeEdge(entry, join);
      join.inputPorts[1].tryPut(1);
      assertEquals((await nodeErrorOf(g.call(entry, 1, join))).node, "pairs");
      assertEquals((await nodeErrorOf(g.call(join.inputPorts[1], 1))).node, "pairs");
      assertEquals(statsOf(g, join).queued, 1);
      join.inputPorts[0].tryPut(1);
      assertEquals(takeAll(join), [[1, 1]]);
    });

    test(`frees what it left in a ${kind} join when it is aborted`, async (g) => {
      const held = gate();
      const [fan, join] = [new BroadcastNode<number>(g), joinOf(g)];
      makeEdge(fan, join);
      chain(fan, new FunctionNode(g, serial, gated<number>, { data: held }), join.inputPorts[1]);
      const abort = abortable(g, fan, 1);
      await reaches(held.entered);
      await abort();
      assertEquals(statsOf(g, join).queued, 0);
      open(held);
      assertEquals([await g.call(fan, 1, join), join.tryGet()], [[[1, 1]], undefined]);
    });
  }

  for (const [kind, make] of Object.entries(BARRED)) {
    test(`says what to use instead of a ${kind}, as its entry or further on`, async (g) => {
      const barred = make(g, "barred");
      const front = new FunctionNode(g, serial, same<number>);
      makeEdge(front, barred);
      for (const entry of [barred, front, queueInto(g, barred)]) {
        const { node, message } = await nodeErrorOf(g.call(entry, 0));
        assertEquals(node, "barred");
        assertMatch(message, /ordered.*capacity.*keys/);
      }
      await g.waitForAll();
    });
  }

  test("does not hold up the results of an ordered node", async (g) => {
    const held = gate();
    const node = new FunctionNode(g, 2, gatedIfNegative, { data: held, ordered: true });
    const aborts = [-1, -2, 3].map((n) => abortable(g, node, n));
    const last = g.call(node, 4, node);
    await reaches(held.entered, 2);
    for (const abort of aborts) await abort();
    open(held);
    assertEquals(await last, [4]);
  });
});

suite("Graph.call with a signal", (test) => {
  test("runs nothing if it has aborted already", async (g) => {
    const entry = new FunctionNode(g, serial, same<number>);
    assertEquals(await assertRejects(() => g.call(entry, 1, entry, { signal: AbortSignal.abort("no") })), "no");
    assertEquals(statsOf(g, entry).received, 0);
  });

  test("leaves no listener on it, and ignores an abort after the end", async (g) => {
    const controller = new AbortController();
    const held = gate();
    const node = new FunctionNode(g, serial, gatedIfNegative, { data: held });
    await Promise.all(range(50).map((n) => g.call(node, n, node, { signal: controller.signal })));
    assertEquals(getEventListeners(controller.signal, "abort"), []);
    const next = g.call(node, -1, node);
    controller.abort();
    open(held);
    assertEquals(await next, [-1]);
  });

  test("aborts the signal of its own async body alone", async (g) => {
    const held = gate();
    const node = new FunctionNode(g, unlimited, untilAborted, { data: held });
    const beyond = collect(g, node);
    const aborts = range(3).map((n) => abortable(g, node, n));
    await reaches(held.entered, 3);
    for (const [index, abort] of aborts.entries()) {
      await abort();
      await eventually(() => statsOf(g, node).running < 3 - index);
      assertEquals(valueOf(held.inside), 2 - index);
    }
    await g.waitForAll();
    assertEquals(beyond, []);
  });

  test("reaches a body in a busy loop", async (g) => {
    const held = gate();
    const abort = abortable(g, new FunctionNode(g, serial, spinUntilAborted, { data: held }), 1);
    await reaches(held.entered);
    await abort();
    await g.waitForAll();
    assertEquals(valueOf(held.inside), 0);
  }, { minThreads: 1 });

  test("leaves the admission queue of a full entry", async (g) => {
    const entry = new QueueNode<number>(g, { capacity: 1 });
    entry.tryPut(0);
    const abort = abortable(g, entry, 1);
    const next = g.call(entry, 2);
    await abort();
    assertEquals([entry.tryGet(), await next, takeAll(entry)], [{ value: 0 }, [], [2]]);
  });

  for (const Holder of [QueueNode, PriorityQueueNode]) {
    test(`takes its messages out of a ${Holder.name} that cannot pass them on`, async (g) => {
      const [holder, filled] = [new Holder<number>(g), new WriteOnceNode<number>(g)];
      filled.tryPut(0);
      makeEdge(holder, filled);
      holder.tryPut(9);
      const aborts = [1, 10].map((n) => abortable(g, holder, n));
      await g.waitForAll();
      for (const abort of aborts) await abort();
      assertEquals([statsOf(g, holder).queued, takeAll(holder)], [1, [9]]);
    });
  }

  test("closes its gateway, whose reservation the graph still waits for", async (g) => {
    const { promise, resolve } = Promise.withResolvers<Gateway<number>>();
    const node = new AsyncNode<number, number>(g, serial, (_, gateway) => (gateway.reserveWait(), resolve(gateway)));
    const beyond = queueAfter(g, node);
    const abort = abortable(g, node, 1);
    const gateway = await promise;
    await abort();
    assertFalse(gateway.tryPut(2));
    gateway.releaseWait();
    await g.waitForAll();
    assertEquals(takeAll(beyond), []);
  });

  test("ends a cycle that would go on for ever", async (g) => {
    const laps = counter();
    const loop = new FunctionNode(g, unlimited, counted<number>, { data: laps });
    makeEdge(loop, loop);
    const abort = abortable(g, loop, 1);
    await reaches(laps, 1000);
    await abort();
    await g.waitForAll();
    assertFalse(g.isCancelled);
  });
});

suite("Graph.call on a graph that stops", (test) => {
  /** One call is running, one is queued, and one waits for room. */
  async function threeCalls(g: Graph): Promise<Promise<unknown>[]> {
    const held = gate();
    const entry = new FunctionNode(g, serial, untilAborted, { data: held, capacity: 1 });
    const calls = range(3).map((n) => g.call(entry, n, entry));
    for (const call of calls) call.catch(() => {});
    await reaches(held.entered);
    return calls;
  }

  test("rejects on a cancellation, until a reset", async (g) => {
    const calls = await threeCalls(g);
    const echo = new FunctionNode(g, serial, same<number>);
    g.cancel();
    await Promise.all([...calls, g.call(echo, 1), g.call(echo, 1, echo, { wait: false })].map(assertAborts));
    await g.reset();
    assertEquals(await g.call(echo, 1, echo), [1]);
  });

  test("rejects on a reset", async (g) => {
    const calls = await threeCalls(g);
    await g.reset();
    for (const call of calls) await assertAborts(call);
  });

  test("rejects with the graph's failure when a plain message throws", async (g) => {
    const calls = await threeCalls(g);
    new FunctionNode(g, serial, failIfOdd).tryPut(1);
    const failure = await nodeErrorOf(g.waitForAll());
    for (const call of calls) assertStrictEquals(await nodeErrorOf(call), failure);
  });

  test("finishes within the grace of a close, and rejects after it", async (g) => {
    const echo = new FunctionNode(g, serial, same<number>);
    const answer = g.call(echo, 1, echo);
    await g.close({ grace: Infinity });
    assertEquals(await answer, [1]);
    await assertRejects(() => g.call(echo, 1), Error, "closed");
    assert(g.isCancelled);
  });
});
