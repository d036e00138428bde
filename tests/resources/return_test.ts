import { assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import {
  configure,
  FunctionNode,
  Graph,
  makeEdge,
  NodeError,
  QueueNode,
  ResourceLimitedNode,
  ResourceLimiter,
  serial,
  shutdown,
  unlimited,
} from "@millrace/flow";
import { assertStats } from "../support/checks.ts";
import { blockUntil, type Gate, gate, open, pass, reaches, valueOf } from "../support/gates.ts";
import { range, statsOf } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import { eventually, isPending } from "../support/waits.ts";
import * as bodies from "./bodies.ts";
import { limiterOf, peaksOf, usesOf } from "./limiters.ts";

/** Resolves once a body of a new graph has had a handle of each limiter. */
async function borrow(...limiters: ResourceLimiter<Gate>[]): Promise<void> {
  const g = new Graph();
  const node = new ResourceLimitedNode(g, serial, limiters, bodies.use);
  assertEquals(await g.call(node, 1, node), [1]);
}

/** Resolves once work that was ready before now has had its chance on both sides. */
async function letOthersRun(): Promise<void> {
  const g = new Graph();
  await g.call(new FunctionNode(g, serial, bodies.echo), 0);
  await g.call(new FunctionNode(g, serial, () => {}), 0);
}

suite("ResourceLimiter", (test, threads) => {
  onBothSides(test, (test, side) => {
    for (const [how, body] of [["throws", bodies.explode], ["rejects", bodies.explodeLater]] as const) {
      test(`gets its handles back from a body that ${how}, and other graphs carry on`, async (g) => {
        const [a, b] = [limiterOf(1), limiterOf(1)];
        const node = new ResourceLimitedNode(g, unlimited, [a, b], side(body));
        range(10).forEach(node.tryPut);
        const borrowed = borrow(b, a);
        await assertRejects(() => g.waitForAll(), NodeError, "no 0");
        await borrowed;
      });
    }

    test("gets its handle back after every retry and handled error", async (g) => {
      const limiter = limiterOf(1);
      const failed: unknown[] = [];
      const onError = ({ input }: NodeError) => failed.push(input);
      const node = new ResourceLimitedNode(g, serial, [limiter], side(bodies.explode), { retries: 2, onError });
      range(100).forEach(node.tryPut);
      await g.waitForAll();
      assertEquals(failed, range(100));
      await borrow(limiter);
    });

    test("a cancel withdraws waiting requests at once, and frees what was set aside for them", async (g) => {
      const [busy, free, held, other] = [limiterOf(1), limiterOf(1), gate(), new Graph()];
      new ResourceLimitedNode(other, serial, [busy], side(bodies.hold)).tryPut(held);
      await reaches(held.entered);
      const node = new ResourceLimitedNode(g, unlimited, [free, busy], side(bodies.use));
      range(100).forEach(node.tryPut);
      const borrowed = borrow(free);
      g.cancel();
      await Promise.all([g.waitForAll(), borrowed]);
      open(held);
      await g.reset();
      assertEquals(await g.call(node, 7, node), [7]);
      assertEquals([usesOf(free), usesOf(busy)], [2, 2]);
    });

    test("an aborted call withdraws its request", async (g) => {
      const [busy, free, held, abort] = [limiterOf(1), limiterOf(1), gate(), new AbortController()];
      new ResourceLimitedNode(g, serial, [busy], side(bodies.hold)).tryPut(held);
      await reaches(held.entered);
      const node = new ResourceLimitedNode(g, unlimited, [free, busy], side(bodies.use));
      const call = g.call(node, 1, node, { signal: abort.signal });
      abort.abort(new Error("too slow"));
      await assertRejects(() => call, Error, "too slow");
      await borrow(free);
      open(held);
      await g.waitForAll();
      assertEquals([usesOf(free), usesOf(busy)], [1, 1]);
    });

    test("a handle stays out until the async body of a cancelled graph settles", async (g) => {
      const [limiter, held] = [limiterOf(1), gate()];
      new ResourceLimitedNode(g, serial, [limiter], side(bodies.hold)).tryPut(held);
      await reaches(held.entered);
      const [reset, borrowed] = [g.reset(), borrow(limiter)];
      await letOthersRun();
      assertEquals(usesOf(limiter), 1);
      open(held);
      await Promise.all([reset, borrowed]);
      assertEquals(peaksOf(limiter), [1]);
    });

    test("a handle stays out after a timeout, until the body settles", async (g) => {
      const [limiter, held] = [limiterOf(1), gate()];
      const node = new ResourceLimitedNode(g, serial, [limiter], side(bodies.holdUntilAborted), { timeout: 5 });
      const failure = assertRejects(() => g.call(node, held), NodeError, "timeout");
      await reaches(held.entered);
      const borrowed = borrow(limiter);
      open(held);
      await Promise.all([failure, borrowed]);
      assertEquals(peaksOf(limiter), [1]);
    });

    test("outlives its graphs", async (g) => {
      const limiter = limiterOf(1);
      range(100).forEach(new ResourceLimitedNode(g, unlimited, [limiter], side(bodies.use)).tryPut);
      g.cancel();
      await g.close();
      await borrow(limiter);
    });
  });

  test("a handle stays with a closure that has been abandoned, even after its graph is closed", async (g) => {
    const [limiter, held] = [limiterOf(1), gate()];
    const body: typeof bodies.hold = (...args) => bodies.hold(...args);
    const node = new ResourceLimitedNode(g, serial, [limiter], body, { timeout: 1 });
    await assertRejects(() => g.call(node, held), NodeError, "timeout");
    await g.close();
    const borrowed = borrow(limiter);
    await letOthersRun();
    assertEquals(usesOf(limiter), 1);
    open(held);
    await borrowed;
    assertEquals(peaksOf(limiter), [1]);
  }, { maxThreads: 1 });

  test("a handle passes between pool threads while the owner is blocked", async (g) => {
    const [limiter, held] = [limiterOf(1), gate()];
    const node = new ResourceLimitedNode(g, unlimited, [limiter], bodies.holdBlocking);
    range(50).forEach(() => node.tryPut(held));
    await reaches(held.entered);
    open(held);
    blockUntil(held.entered, 50);
    await g.waitForAll();
    assertEquals(valueOf(held.peak), 1);
  }, { minThreads: 1 });

  test("gets its handle back from a thread that dies", async (g) => {
    const limiter = limiterOf(1);
    const node = new ResourceLimitedNode(g, serial, [limiter], bodies.die, { onError: () => {} });
    node.tryPut(0);
    await borrow(limiter);
    await eventually(() => statsOf(g, node).failed === 1);
  }, { minThreads: 1, maxThreads: 2, ownPool: true });

  test("serves the pool that follows a shutdown", async () => {
    const limiter = limiterOf(1);
    await borrow(limiter);
    await shutdown();
    configure({ threads });
    await borrow(limiter);
  }, { maxThreads: 1, ownPool: true });

  test("refuses to be made with no handles", () => {
    assertThrows(() => new ResourceLimiter([]), RangeError, "no handles");
    for (const handles of [undefined, null, 3, "db", {}]) {
      assertThrows(() => new ResourceLimiter(handles as never), Error, "iterable");
    }
  });

  test("keeps the handles that it was made with", () => {
    const handles = ["a"];
    const limiter = new ResourceLimiter(handles);
    handles.push("b");
    assertEquals(limiter.handles, ["a"]);
  });

  test("a node refuses a bad list or option, and the limiter stays usable", async (g) => {
    const limiter = limiterOf(1);
    const make = (list: unknown, options = {}, concurrency = serial) => () =>
      new ResourceLimitedNode(g, concurrency, list as [typeof limiter], bodies.use, options);
    assertThrows(make([limiter, limiterOf(1), limiter]), RangeError, "limiters[2] is listed twice");
    assertThrows(make([]), Error, "at least one");
    assertThrows(make(limiter), TypeError, "array");
    assertThrows(make([limiter, ["handle"]]), TypeError, "limiters[1]");
    assertThrows(make([limiter], { policy: "rejecting" }), TypeError, "policy");
    assertThrows(make([limiter], {}, 0), RangeError, "concurrency");
    assertEquals(g.nodes, []);
    await borrow(limiter);
  });

  test("a threaded node refuses a handle that cannot be copied, which a closure can still have", async (g) => {
    const [fine, connections] = [limiterOf(1), new ResourceLimiter([{ query: "text" }, { query: () => {} }])];
    const make = () => new ResourceLimitedNode(g, serial, [fine, connections], bodies.tell, { name: "reader" });
    const { message } = assertThrows(make, TypeError);
    for (const part of ['"reader"', "limiters[1]", "handle 1.query", "closure"]) assertStringIncludes(message, part);
    const near = new ResourceLimitedNode(g, serial, [connections], (_: number, [out], [lent]) => out.tryPut(lent));
    assertEquals((await g.call(near, 0, near)).filter((lent) => connections.handles.includes(lent as never)).length, 1);
    await borrow(fine);
  });

  test("lets a graph close once its work waits for room instead of a handle", async (g) => {
    const [limiter, held, other] = [new ResourceLimiter(["only"]), gate(), new Graph()];
    new ResourceLimitedNode(other, serial, [limiter], () => pass(held)).tryPut(0);
    await reaches(held.entered);
    const [waiter, next] = [new ResourceLimitedNode(g, serial, [limiter], () => {}), new QueueNode(g, { capacity: 1 })];
    makeEdge(waiter, next);
    waiter.tryPut(0);
    const closing = g.close({ grace: Infinity });
    assertEquals(await isPending(closing), true);
    next.tryPut(0);
    open(held);
    await closing;
    assertStats(g, waiter, { completed: 0, cancelled: 1 });
  });

  test("keeps a closing graph open for work that waits for another graph's handle", async (g) => {
    const [limiter, held, other] = [new ResourceLimiter(["only"]), gate(), new Graph()];
    new ResourceLimitedNode(other, serial, [limiter], () => pass(held)).tryPut(0);
    await reaches(held.entered);
    const waiter = new ResourceLimitedNode(g, serial, [limiter], () => {});
    waiter.tryPut(0);
    const closing = g.close({ grace: Infinity });
    assertEquals(await isPending(closing), true);
    open(held);
    await closing;
    assertStats(g, waiter, { completed: 1, cancelled: 0 });
  });
});
