import { assert, assertEquals, assertFalse, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { FunctionNode, Graph, NodeError, shutdown, threadLocal, unlimited } from "@millrace/flow";
import { counter, valueOf } from "../support/gates.ts";
import { range, sorted } from "../support/graphs.ts";
import { suite, type Test } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import * as bodies from "./bodies.ts";
import { anything, circular, fragile, identity, lease, single, total } from "./bodies.ts";
import { bodyThreads, runOnce } from "./every_thread.ts";

const sumOf = async (): Promise<number> => (await total.combine((a, b) => ({ sum: a.sum + b.sum }))).sum;

suite("threadLocal", (plainTest, threads) => {
  const test: Test = (title, run, options) =>
    plainTest(title, async (g) => {
      await run(g);
      for (const local of [anything, circular, fragile, identity, lease, single, total]) await local.clear();
    }, options);

  test("starts empty, and combines to a new initial value without keeping it", async () => {
    assertEquals([await total.size(), await total.values(), total.exists()], [0, [], false]);
    assertEquals(await total.combine(() => ({ sum: NaN })), { sum: 0 });
    await total.combineEach(() => assert(false, "there is nothing to visit"));
    assertEquals([await total.size(), total.exists()], [0, false]);
  });

  test("makes one value for each thread that asks, on that thread, and keeps it across graphs", async (g) => {
    const first = await bodies.identify(g);
    await g.close();
    const second = await bodies.identify(new Graph());
    const byThread = <T extends { thread: number }>(list: T[]) => list.toSorted((a, b) => a.thread - b.thread);
    assertEquals(sorted(first.map(({ thread }) => thread)), threads === 0 ? [0] : range(threads).map((n) => n + 1));
    assert(first.every(({ existed, isStable }) => !existed && isStable));
    assertEquals(byThread(second), byThread(first).map((report) => ({ ...report, existed: true })));
    assertEquals(byThread(await identity.values()), byThread(first).map(({ thread, serial }) => ({ thread, serial })));
    assertEquals([await identity.size(), identity.exists(), await total.size()], [bodyThreads(), threads === 0, 0]);
  });

  onBothSides(test, (test, side) => {
    test("adds up to the whole, as often as it is combined", async (g) => {
      total.local().sum = 7;
      range(10_000).forEach(new FunctionNode(g, unlimited, side(bodies.add)).tryPut);
      await g.waitForAll();
      assertEquals([await sumOf(), await sumOf()], [49_995_007, 49_995_007]);
    });

    test("an initialiser that throws fails its caller, leaves no value, and can be tried again", async (g) => {
      const { cause } = await assertRejects(() => runOnce(g, side(bodies.useFragile), true), NodeError);
      assert(cause instanceof RangeError && cause.message === "no connection");
      assertEquals([await fragile.size(), await fragile.values()], [0, []]);
      assertEquals(await runOnce(g, side(bodies.useFragile), false), "sound");
    });

    test("an initialiser that asks for its own value is an error that says so", async (g) => {
      await assertRejects(() => runOnce(g, side(bodies.useCircular), undefined), NodeError, "initialiser");
      assertEquals(await circular.size(), 0);
    });
  });

  test("folds from the first value, and visits each once", async (g) => {
    await bodies.keep(g, 3);
    let calls = 0;
    const product = await anything.combine((a, b) => (calls++, (a as number) * (b as number)));
    const visited: unknown[] = [];
    await anything.combineEach((value) => visited.push(value));
    assertEquals([product, calls, visited], [3 ** bodyThreads(), bodyThreads() - 1, range(bodyThreads()).map(() => 3)]);
  });

  test("hands the owner copies, even of its own value", async () => {
    total.local().sum = 1;
    (await total.values())[0].sum = 2;
    (await total.combine((a) => a)).sum = 3;
    assertEquals(total.local(), { sum: 1 });
  });

  test("copies values as it does messages", async (g) => {
    const shared = counter();
    for (const value of [undefined, null, -0, 5n, new Map([["a", new Set([1])]]), new Float32Array([1.5])]) {
      await bodies.keep(g, value);
      assertEquals(await anything.values(), range(bodyThreads()).map(() => value));
    }
    await bodies.keep(g, shared);
    for (const view of await anything.values()) Atomics.add(view as Int32Array, 0, 1);
    assertEquals(valueOf(shared), bodyThreads());
  });

  test("set replaces a value, and never runs the initialiser", () => {
    bodies.faults.failsNext = true;
    fragile.set("first");
    fragile.set("second");
    assertEquals([fragile.exists(), fragile.local(), bodies.faults.failsNext], [true, "second", true]);
    bodies.faults.failsNext = false;
  });

  test("clear has each thread make a new value", async (g) => {
    const before = await bodies.identify(g);
    await identity.clear();
    assertEquals(await identity.size(), 0);
    for (const { existed, thread, serial } of await bodies.identify(g)) {
      assertEquals([existed, serial], [false, before.find((old) => old.thread === thread)!.serial + 1]);
    }
  });

  test("clear disposes of each value once, on its own thread, and waits for that", async (g) => {
    const disposed = counter();
    await bodies.takeLease(g, { disposed });
    await Promise.all([lease.clear(), lease.clear()]);
    assertEquals([valueOf(disposed), await lease.size()], [bodyThreads(), 0]);
  });

  test("a disposer that throws fails clear, which still ends every value", async (g) => {
    const disposed = counter();
    await bodies.takeLease(g, { disposed, fails: true });
    const { message } = await assertRejects(() => lease.clear(), Error, "cannot close");
    assertStringIncludes(message, "disposer");
    assertEquals([valueOf(disposed), await lease.size()], [bodyThreads(), 0]);
    await bodies.takeLease(g, { disposed });
    assertEquals(await lease.size(), bodyThreads());
  });

  test("shutdown runs the disposers, and stops the pool even if one throws", async (g) => {
    const disposed = counter();
    await bodies.takeLease(g, { disposed, fails: true });
    total.local().sum = 5;
    await assertRejects(shutdown, Error, "cannot close");
    assertEquals([valueOf(disposed), await lease.size(), total.exists()], [bodyThreads(), 0, false]);
    assertEquals(total.local(), { sum: 0 });
  }, { ownPool: true, maxThreads: 2 });

  test("a value that cannot be copied is named, and can still be counted and replaced", async (g) => {
    await bodies.keepFunction(g);
    await assertRejects(() => anything.values(), TypeError, "parser.parse is a function");
    await assertRejects(() => anything.combine((a) => a), TypeError, "parser.parse");
    assertEquals(await anything.size(), bodyThreads());
    await bodies.keep(g, 1);
    assertEquals(await anything.values(), range(bodyThreads()).map(() => 1));
  });

  test("one thread too many for count is an error, until clear makes room", async (g) => {
    single.local();
    await assertRejects(() => runOnce(g, bodies.useSingle, undefined), NodeError, "count is 1");
    assertEquals(await single.values(), ["mine"]);
    await single.clear();
    assertEquals(await runOnce(g, bodies.useSingle, undefined), "mine");
    assertThrows(() => single.local(), RangeError, "count is 1");
    assertThrows(() => single.set("other"), RangeError, "count is 1");
    assertFalse(single.exists());
  }, { minThreads: 1 });

  test("a pool thread cannot read the others' values", async (g) => {
    await assertRejects(() => runOnce(g, bodies.askForValues, undefined), NodeError, "inside a pool thread");
  }, { minThreads: 1 });

  test("a value lost with its thread fails combine, until clear, and is not inherited", async (g) => {
    await assertRejects(() => runOnce(g, bodies.useAllAndDie, undefined), NodeError);
    await assertRejects(sumOf, Error, "lost");
    assertEquals(await runOnce(g, bodies.useSingle, undefined), "mine");
    await runOnce(g, bodies.add, 5);
    await assertRejects(sumOf, Error, "lost");
    await total.clear();
    await runOnce(g, bodies.add, 2);
    assertEquals(await sumOf(), 2);
  }, { minThreads: 1, maxThreads: 2, ownPool: true });

  test("refuses bad arguments", async () => {
    assertThrows(() => threadLocal(undefined as never, () => 0), TypeError, "import.meta");
    assertThrows(() => threadLocal(import.meta, 0 as never), TypeError, "function");
    assertThrows(() => threadLocal(import.meta, () => 0, { dispose: 1 as never }), Error, "dispose");
    for (const count of [0, -1, 1.5]) {
      assertThrows(() => threadLocal(import.meta, () => 0, { count }), RangeError, "count");
    }
    await assertRejects(() => total.combine(undefined as never), TypeError, "function");
  }, { maxThreads: 0 });
});
