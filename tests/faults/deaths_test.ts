import { assert, assertEquals, assertMatch, assertRejects, assertStrictEquals } from "@std/assert";
import {
  AsyncNode,
  FunctionNode,
  Graph,
  makeEdge,
  MultifunctionNode,
  NodeError,
  QueueNode,
  ResourceLimitedNode,
  ResourceLimiter,
  serial,
  unlimited,
} from "@millrace/flow";
import { startPool } from "../../src/scheduler/pool.ts";
import { type Counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { collect, range, sorted, statsOf } from "../support/graphs.ts";
import * as bodies from "./bodies.ts";
import { DEATHS, mortal, plot } from "./bodies.ts";
import { isolated, until } from "./isolated.ts";
import { errorLog, failureOf } from "./outcomes.ts";

const CAUSES = {
  "exit": "code 7",
  "throw from a timer": "uncaught throw",
  "unhandled rejection": "uncaught rejection",
};

/** Blocks every thread at once, which only a whole pool can do. */
async function assertPoolIsWhole(threads: number): Promise<void> {
  const [g, data] = [new Graph(), gate()];
  const node = new FunctionNode(g, unlimited, bodies.blockAtGate, { data });
  const indexes = collect(g, node);
  range(threads).forEach(node.tryPut);
  await reaches(data.entered, threads);
  open(data);
  await g.waitForAll();
  assertEquals(sorted(indexes), range(threads).map((index) => index + 1));
}

isolated(import.meta, "A thread that dies", (test) => {
  for (const how of DEATHS) {
    test(`fails its message with a NodeError and is replaced, on: ${how}`, async (g, threads) => {
      const node = new FunctionNode(g, serial, mortal, { name: "mortal", data: plot(1, { how }) });
      const results = collect(g, node);
      node.tryPut(1);
      const error = await failureOf(g, CAUSES[how]);
      assertEquals([error.node, error.input], ["mortal", 1]);
      await g.reset();
      node.tryPut(2);
      await g.waitForAll();
      assertEquals(results, [2]);
      await assertPoolIsWhole(threads);
    });

    test(`has its message retried in its turn, on: ${how}`, async (g) => {
      const data = plot(3, { how, times: 2 });
      const node = new FunctionNode(g, serial, mortal, { data, retries: 2 });
      const results = collect(g, node);
      range(8).forEach(node.tryPut);
      await g.waitForAll();
      assertEquals([results, valueOf(data.attempts), statsOf(g, node).failed], [range(8), 3, 0]);
    });
  }

  test("is noticed although it was told to exit twice", async (g, threads) => {
    new FunctionNode(g, serial, bodies.exitTwice).tryPut(0);
    await failureOf(g, CAUSES.exit);
    await assertPoolIsWhole(threads);
  }, { threads: 1 });

  test("fails a message once when its retries run out", async (g) => {
    const [data, { errors, onError }] = [plot(1), errorLog()];
    const node = new FunctionNode(g, unlimited, mortal, { data, retries: 2, onError });
    const results = collect(g, node);
    range(4).forEach(node.tryPut);
    await g.waitForAll();
    assertEquals([sorted(results), errors.map(({ input }) => input), valueOf(data.attempts)], [[0, 2, 3], [1], 3]);
  });

  for (const retries of [0, 1]) {
    test(`loses nothing else of a warm batch, with ${retries} retries`, async (g) => {
      const [count, victim] = [20_000, 15_001];
      const { errors, onError } = errorLog();
      const options = { data: plot(victim, { times: 1 }), retries, onError };
      const more = { ...options, data: plot(victim, { times: 1 }), ordered: true };
      const numbers = new FunctionNode(g, serial, mortal, options);
      const texts = new FunctionNode(g, unlimited, bodies.mortalText, more);
      const results = [collect(g, numbers), collect(g, texts)];
      for (const n of range(count)) assert(numbers.tryPut(n) && texts.tryPut(`${n}`));
      await g.waitForAll();
      const expected = range(count).filter((n) => retries > 0 || n !== victim);
      assertEquals(results, [expected, expected.map((n) => `${n}!`)]);
      assertEquals(new Set(errors.map(({ input }) => input)), new Set(retries > 0 ? [] : [victim, `${victim}`]));
      for (const node of [numbers, texts]) {
        const { received, completed, failed, running, queued } = statsOf(g, node);
        assertEquals([received, completed, failed, running, queued], [count, expected.length, 1 - retries, 0, 0]);
      }
    });
  }

  test("fails every async body that it had in flight", async (g) => {
    const [data, { errors, onError }] = [gate(), errorLog()];
    range(5).forEach(new FunctionNode(g, unlimited, bodies.waitAtGate, { data, onError }).tryPut);
    await reaches(data.entered, 5);
    new FunctionNode(g, serial, mortal, { data: plot(5), onError }).tryPut(5);
    await g.waitForAll();
    assertEquals(sorted(errors.map(({ input }) => input as number)), range(6));
  }, { threads: 1 });

  test("gives back the slot of a rejecting node", async (g) => {
    const { errors, onError } = errorLog();
    const queue = new QueueNode<number>(g);
    const node = new FunctionNode(g, serial, mortal, { data: plot(1), policy: "rejecting", onError });
    makeEdge(queue, node);
    const results = collect(g, node);
    range(4).forEach(queue.tryPut);
    await g.waitForAll();
    assertEquals([results, errors.length], [[0, 2, 3], 1]);
  });

  test("gives back its handle", async (g) => {
    const { errors, onError } = errorLog();
    const limiter = new ResourceLimiter(["only"]);
    const node = new ResourceLimitedNode(g, unlimited, [limiter], bodies.mortalWithHandle, { data: plot(1), onError });
    const results = collect(g, node.outputPorts[0]);
    range(4).forEach(node.tryPut);
    await g.waitForAll();
    assertEquals([results, errors.map(({ input }) => input)], [[0, 2, 3], [1]]);
  });

  test("gives back the reservation of a running body, which is retried", async (g) => {
    const node = new AsyncNode(g, serial, bodies.reserveThenDie, { data: plot(1, { times: 1 }), retries: 1 });
    const results = collect(g, node);
    range(3).forEach(node.tryPut);
    await g.waitForAll();
    assertEquals(results, range(3));
  });

  test("reports a reservation whose body had returned, to onError or to its call", async (g) => {
    const { errors, onError } = errorLog();
    const node = new AsyncNode(g, serial, bodies.reserveAndDieLater, { name: "later", onError });
    node.tryPut(0);
    await g.waitForAll();
    await assertRejects(() => g.call(node, 1, node), NodeError, "uncaught throw");
    await g.waitForAll();
    assertEquals(errors.map(({ node }) => node), ["later"]);
  });

  test("fails only the call that it was running", async (g) => {
    const node = new FunctionNode(g, unlimited, mortal, { data: plot(150) });
    const outcomes = await Promise.allSettled(range(200).map((n) => g.call(node, n, node)));
    assertEquals(
      outcomes.map((outcome) => outcome.status === "fulfilled" ? outcome.value : outcome.reason.name),
      range(200).map((n) => n === 150 ? "NodeError" : [n]),
    );
    assert(!g.isCancelled);
  });

  test("leaves the shared buffers that it emitted readable", async (g) => {
    const { errors, onError } = errorLog();
    const node = new MultifunctionNode(g, serial, bodies.shareThenDie, { onError });
    const queue = new QueueNode<Counter>(g);
    makeEdge(node.outputPorts[0], queue);
    [5, 6, 7].forEach(node.tryPut);
    await g.waitForAll();
    const reader = new FunctionNode(g, unlimited, bodies.readShared);
    const results = collect(g, reader);
    makeEdge(queue, reader);
    await g.waitForAll();
    assertEquals([sorted(results), errors.length], [[5, 6, 7], 3]);
  });

  test("makes combine fail until clear, while its bucket survives", async (g) => {
    const node = new FunctionNode(g, serial, bodies.countThenDie, { data: plot(2), onError() {} });
    const results = collect(g, node);
    range(5).forEach(node.tryPut);
    await g.waitForAll();
    assertEquals(results, [1, 2, 1, 2], "The replacement starts with a new value");
    assertEquals(bodies.buckets.values().reduce((sum, [count]) => sum + count, 0), 5);
    await assertRejects(() => bodies.tally.combine((a) => a), Error, "lost");
    await bodies.tally.clear();
    assertEquals(await bodies.tally.values(), []);
  }, { threads: 1, keepsHeap: true });

  test("takes a node's state with it, until reset({ bodies: true })", async (g) => {
    const node = new FunctionNode(g, serial, bodies.mortalWithState, { data: plot(-1), state: 100 });
    assertEquals(await g.call(node, 1, node), [101]);
    await assertRejects(() => g.call(node, -1), NodeError, "died");
    await g.reset();
    await assertRejects(() => g.call(node, 1), NodeError, "reset({ bodies: true })");
    await assertRejects(() => node.copyBody(), NodeError, "state was lost");
    await g.reset({ bodies: true });
    assertEquals([await g.call(node, 2, node), await node.copyBody()], [[102], 102]);
  });

  test("is replaced with a warning if it was idle", async (g, threads) => {
    const ids = (): string => startPool().supervisor.threads.map(({ id }) => id).join();
    const before = ids();
    await g.call(new FunctionNode(g, serial, bodies.dieWhenIdle), undefined);
    await until(() => ids() !== before);
    await assertPoolIsWhole(threads);
  }, { warns: /Pool thread \d+ died: .*uncaught throw/ });

  for (const holding of ["its guard", "the lock"]) {
    test(`inside the library, holding ${holding}, fails every graph and leaves room for new ones`, async (g) => {
      const bystander = new Graph();
      bystander.reserveWait();
      const waits = [bystander.waitForAll(), g.call(new FunctionNode(g, serial, bodies.dieInsideLibrary), holding)];
      const [first, second] = await Promise.all(waits.map((wait) => assertRejects(() => wait, Error)));
      assertMatch(first.message, /inside the library/);
      assertStrictEquals(first, second);
      await g.close();
      await new Promise((resolve) => setTimeout(resolve));
      await assertPoolIsWhole(2);
    }, { threads: 2, keepsHeap: true });
  }

  test("of a stack overflow while it emits fails its graph", async (g) => {
    new MultifunctionNode(g, serial, bodies.recurseAndEmit).tryPut(0);
    const error = await assertRejects(() => g.waitForAll(), Error);
    assertMatch(error.message, /call stack|stack overflow/i);
  }, { threads: 1, keepsHeap: true });

  test("thrown out of its hold of the lock is said to have overflowed its stack", async (g) => {
    new FunctionNode(g, serial, bodies.overflowUnderLock).tryPut(undefined);
    await assertRejects(() => g.waitForAll(), Error, "stack overflow");
  }, { threads: 1, keepsHeap: true });
});
