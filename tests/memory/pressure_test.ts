/** A program whose live data fits finishes, however much passes through a small heap. */

import { assert, assertEquals, assertLess, assertLessOrEqual, assertRejects, assertThrows } from "@std/assert";
import {
  FunctionNode,
  InputNode,
  JoinNode,
  makeEdge,
  MultifunctionNode,
  parallelForEach,
  parallelReduce,
  QueueNode,
  serial,
  unlimited,
} from "@millrace/flow";
import { isOverfull } from "../../src/memory/heap.ts";
import { locked } from "../../src/memory/lock.ts";
import { nextTurn } from "../../src/runtime/host.ts";
import { isBehind, workers } from "../../src/scheduler/worker.ts";
import { blocked, bumpShared, echo, gated } from "../graph/bodies.ts";
import { assertAborts, assertStats, nodeErrorOf } from "../support/checks.ts";
import { type Counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { chain, collect, putAll, queueAfter, queueInto, range, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { eventually, isPending } from "../support/waits.ts";
import { countInBins, frameAtGate, make, makeAfterFirst, measure, measureAtGate, spray } from "./pressure_bodies.ts";

const MIB = 2 ** 20;
const SMALL = { memory: 8 * MIB, maxThreads: 2 };

function frames(count: number, length: number): Generator<Uint8Array> {
  return range(count).values().map((n) => new Uint8Array(length).fill(n, 0, 1)) as Generator<Uint8Array>;
}

suite("In a small heap", (test, threads) => {
  test("a source keeps pace with a node that has no capacity", async (g) => {
    const [source, held] = [new InputNode(g, frames(100, MIB)), gate()];
    const node = new FunctionNode(g, serial, measureAtGate, { data: held });
    makeEdge(source, node);
    const seen = collect(g, node);
    source.activate();
    await reaches(held.entered);
    await eventually(() => statsOf(g, source).received >= 4);
    assert(await isPending(g.waitForAll()));
    assertLess(statsOf(g, source).received, 8);
    open(held);
    await g.waitForAll();
    assertEquals(seen, range(100));
  }, SMALL);

  for (const length of [MIB, 5 * MIB]) {
    test(`a body that makes ${length / MIB} MiB keeps pace with a later one, and with a for await loop`, async (g) => {
      const [maker, relay] = [new FunctionNode(g, unlimited, make), new FunctionNode(g, serial, echo)];
      makeEdge(maker, relay);
      const results = queueAfter(g, relay);
      putAll(maker, range(30).map(() => length));
      let count = 0;
      for await (const bytes of results) {
        count += (bytes as Uint8Array)[length - 1];
        await nextTurn();
      }
      assertEquals(count, 30);
    }, SMALL);
  }

  test("one body's puts wait for their reader", async (g) => {
    const node = new MultifunctionNode(g, serial, spray, { data: MIB });
    const last = new FunctionNode(g, serial, (bytes: Uint8Array) => bytes.length);
    makeEdge(node, last);
    assertEquals(await g.call(node, 100, last), range(100).map(() => MIB));
  }, { ...SMALL, minThreads: 1 });

  test("a cycle goes on, though each of its nodes has work after it", async (g) => {
    const [first, second] = range(2).map(() => new FunctionNode(g, serial, echo));
    let laps = 0;
    const gatekeeper = new MultifunctionNode<unknown>(
      g,
      serial,
      (bytes, [again]) => ++laps <= 100 && again.tryPut(bytes),
    );
    chain(first, second, gatekeeper as never, first);
    for (const node of [first, second]) putAll(node, [...frames(6, MIB / 2)]);
    await g.waitForAll();
    assertEquals(laps, 112);
  }, SMALL);

  test("an ordered node runs only so many bytes ahead of its oldest message", async (g) => {
    const held = gate();
    const node = new FunctionNode(g, 10, makeAfterFirst, { ordered: true, data: held });
    makeEdge(node, new FunctionNode(g, serial, measure));
    putAll(node, range(100));
    await eventually(() => statsOf(g, node).completed > 0);
    await eventually(() => statsOf(g, node).running === 1);
    assert(await isPending(g.waitForAll()));
    const ahead = statsOf(g, node).completed;
    open(held);
    await g.waitForAll();
    assertStats(g, node, { completed: 100 });
    assertLess(ahead, 8 + 10);
  }, { ...SMALL, memory: 64 * MIB });

  for (const capacity of [2, unlimited]) {
    test(`puts and calls wait their turn with their own copies, at a capacity of ${capacity}`, async (g) => {
      const held = gate();
      const node = new FunctionNode(g, serial, measureAtGate, { data: held, capacity });
      const seen = collect(g, node);
      const reused = new Uint8Array(MIB);
      const gone = new AbortController();
      const sent = range(60).map((n) => {
        const options = { signal: n % 10 === 9 ? gone.signal : undefined };
        return n % 2 ? g.call(node, reused.fill(n, 0, 1), undefined, options) : node.put(reused.fill(n, 0, 1));
      });
      gone.abort();
      const outcomes = Promise.allSettled(sent);
      open(held);
      await g.waitForAll();
      const kept = range(60).filter((n) => n % 10 !== 9);
      assertEquals([seen, (await outcomes).filter(({ status }) => status === "fulfilled").length], [kept, kept.length]);
    }, SMALL);
  }

  test("puts that wait for memory fail with their graph, and leave other nodes free", async (g) => {
    const held = gate();
    const [node, other] = [
      new FunctionNode(g, serial, measureAtGate, { data: held }),
      new FunctionNode(g, serial, measure),
    ];
    const puts = [...frames(30, MIB)].map((frame) => node.put(frame));
    assertEquals(await g.call(other, new Uint8Array(5 * MIB), other), [5 * MIB]);
    g.cancel();
    open(held);
    await Promise.all([assertAborts(puts[29]), Promise.allSettled(puts)]);
  }, SMALL);

  test("more small calls than it has room to record are all answered", async (g) => {
    const node = new FunctionNode(g, unlimited, echo);
    assertEquals((await Promise.all(range(20_000).map((n) => g.call(node, n, node)))).flat(), range(20_000));
  }, { ...SMALL, memory: MIB });

  test("async bodies start only as there is room for their records", async (g) => {
    const held = gate();
    const node = new FunctionNode(g, unlimited, gated, { data: held });
    queueInto(g, node, range(10_000));
    await reaches(held.entered, 1000);
    await eventually(isOverfull);
    assert(await isPending(g.waitForAll()));
    open(held);
    await g.waitForAll();
    assertStats(g, node, { completed: 10_000 });
  }, { ...SMALL, memory: MIB });

  test("a reduction's partial results need not all fit at once", async () => {
    const add = (left: Float64Array, right: Float64Array): Float64Array => (left[0] += right[0], left);
    const [count] = await parallelReduce(0, 1000, new Float64Array(MIB / 8), countInBins, add);
    assertEquals(count, 1000);
  }, SMALL);

  test("memory that a few small messages are scattered over holds any size again", (g) => {
    const [kept, passing, relay] = [
      new QueueNode<unknown>(g),
      new QueueNode<unknown>(g),
      new FunctionNode(g, serial, echo),
    ];
    const never = new JoinNode<[unknown, unknown, unknown]>(g, { inputs: 3, policy: "reserving" });
    [kept, passing].forEach((queue, port) => makeEdge(queue, never.inputPorts[port]));
    makeEdge(never, relay);
    const texts = range(6500).map((n) => `${n}`.padEnd(900));
    texts.forEach((text, n) => assert((n % 10 === 0 ? kept : passing).tryPut(text)));
    takeAll(passing);
    for (const [count, length] of [[1, 5 * MIB], [500, 9000], [4000, 200]]) {
      const sent = [...frames(count, length)];
      putAll(passing, sent);
      assertEquals(takeAll(passing), sent);
    }
    assertEquals(takeAll(kept), texts.filter((_, n) => n % 10 === 0));
  }, SMALL);

  test("what can never fit is refused at once, with its size, and nothing else is", async (g) => {
    const [node, maker] = [new FunctionNode(g, serial, measure), new FunctionNode(g, serial, make)];
    const [huge, text] = [new Uint8Array(9 * MIB), "takes 9.0 MiB: split it"];
    const small = g.call(node, new Uint8Array(3), node);
    assertThrows(() => node.tryPut(huge), RangeError, text);
    await assertRejects(() => node.put(huge), RangeError, text);
    await assertRejects(() => g.call(node, huge), RangeError, text);
    await nodeErrorOf(g.call(maker, huge.length), text);
    assertThrows(() => node.tryPut("x".repeat(9 * MIB) as never), RangeError, text);
    assertEquals(await small, [3]);
  }, SMALL);

  test("or a large one, parallelForEach reads only so many bytes ahead", async () => {
    const held = gate();
    let read = 0;
    const done = parallelForEach(frames(100, 8 * MIB).map((frame) => (read++, { frame, held })), frameAtGate);
    await reaches(held.entered, threads);
    await eventually(() => read > threads);
    assert(await isPending(done));
    const ahead = read - threads;
    open(held);
    await done;
    assertLessOrEqual(ahead, 4);
  }, { minThreads: 1, maxThreads: 2 });
});

suite("A thread that was in a long body while many shared buffers passed", (test) => {
  test("was not sent them all, and gets those that are still alive", async (g) => {
    const [long, second] = [gate(), gate()];
    new FunctionNode(g, serial, blocked, { data: long }).tryPut(0);
    await reaches(long.entered);
    const node = new FunctionNode(g, unlimited, bumpShared);
    const big = (): Counter => new Int32Array(new SharedArrayBuffer(MIB));
    for (const _ of range(50)) await g.call(node, big());
    assertEquals(locked(() => workers().filter(isBehind).length), 1);

    new FunctionNode(g, serial, blocked, { data: second }).tryPut(0);
    await reaches(second.entered);
    const alive = range(5).map(big);
    const calls = Promise.all(alive.map((shared) => g.call(node, shared)));
    open(long);
    await calls;
    open(second);
    assertEquals(alive.map(valueOf), [1, 1, 1, 1, 1]);
  }, { minThreads: 2, maxThreads: 2 });
});
