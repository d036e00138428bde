import { assert, assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { AsyncNode, FunctionNode, InputNode, makeEdge, run, serial, shutdown, unlimited } from "@millrace/flow";
import { openGraphs } from "../../src/owner/core.ts";
import { assertAborts, nodeErrorOf, warningsOf } from "../support/checks.ts";
import { bump, counter, type Gate, gate, open, pass, reaches, valueOf } from "../support/gates.ts";
import { collect, statsOf } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import { eventually } from "../support/waits.ts";
import * as bodies from "./bodies.ts";

suite("run", (test, threads) => {
  onBothSides(test, (test, side) => {
    test("gives each call its own result, data or error", async () => {
      const numbers = Array.from({ length: 500 }, (_, n) => n);
      assertEquals(
        await Promise.all(numbers.map((n) => run(side(bodies.scale), n, { data: n }))),
        numbers.map((n) => n * n),
      );
      await assertRejects(() => run(side(bodies.failAt), 1, { data: [1] }), RangeError, "No 1");
      assertEquals(await run(side(bodies.failAt), 1, { data: [] }), 1);
      assertEquals(await run(side(bodies.threadIndex)) > 0, side.isThreaded && threads > 0);
    });

    test("retries, and times each attempt", async () => {
      assertEquals(await run(side(bodies.flaky), 7, { data: { tries: counter(), times: 2 }, retries: 2 }), 7);
      await assertRejects(() => run(side(bodies.hangAt7), 7, { timeout: 20 }), DOMException, "timeout of 20 ms");
    });

    test("is aborted, or cancelled by its body, alone", async () => {
      const [controller, phases, reason] = [new AbortController(), counter(), new Error("Enough")];
      const aborted = run(side(bodies.untilAborted), phases, { signal: controller.signal });
      await reaches(phases);
      controller.abort(reason);
      assertStrictEquals(await assertRejects(() => aborted), reason);
      await reaches(phases, 2);
      const [cancelled, other] = [3, 4].map((n) => run(side(bodies.cancelAt3), n));
      await assertAborts(cancelled);
      assertEquals(await other, 4);
    });
  });

  test("starts the more urgent of two waiting calls first", async () => {
    const [held, order] = [gate(), counter()];
    const first = run(bodies.blocked, 0, { data: held });
    await reaches(held.entered);
    const turns = [0, 5].map((priority) => run(bodies.takeTurn, order, { priority }));
    open(held);
    assertEquals([await first, ...await Promise.all(turns)], [0, 2, 1]);
  }, { minThreads: 1, maxThreads: 1 });

  test("keeps few nodes, however many settings it has seen", async () => {
    for (let timeout = 10_000; timeout < 10_200; timeout++) assertEquals(await run(bodies.square, 3, { timeout }), 9);
    await eventually(() => openGraphs.size <= 65);
  });

  test("works after a shutdown and after a thread's death", async () => {
    assertEquals(await run(bodies.dieAt, 1, { data: 0 }), 1);
    await assertRejects(() => run(bodies.dieAt, 0, { data: 0 }), Error, "died");
    await shutdown();
    assertEquals(await run(bodies.dieAt, 1, { data: 0 }), 1);
  }, { minThreads: 1, maxThreads: 2, ownPool: true });

  test("frees a thread that an aborted body holds, after its grace", async () => {
    const [controller, entered, released] = [new AbortController(), counter(), counter()];
    const aborted = run(bodies.blockFor, [entered, released], { signal: controller.signal, grace: 10 });
    await reaches(entered);
    controller.abort();
    await assertAborts(aborted);
    assertEquals(await run(bodies.square, 3), 9);
    bump(released);
  }, { minThreads: 1, maxThreads: 1, ownPool: true });

  test("refuses bad arguments by name", async () => {
    await assertRejects(() => run(5 as never, 1), RangeError, "a function");
    await assertRejects(() => run(bodies.square, 1, { grace: -1 }), RangeError, "grace");
    await assertRejects(() => run(bodies.echo, () => 1), TypeError, "a function");
  });
});

suite("A call's grace", (test) => {
  onBothSides(test, (test, side) => {
    test("abandons the aborted call's body, and no other", async (g) => {
      const node = new FunctionNode(g, unlimited, side(bodies.waitFor));
      const [controller, entered, never, released] = [new AbortController(), counter(), counter(), counter()];
      const aborted = g.call(node, [entered, never], node, { signal: controller.signal, grace: 0 });
      const other = g.call(node, [entered, released], node);
      await reaches(entered, 2);
      controller.abort();
      await assertAborts(aborted);
      await eventually(() => statsOf(g, node).failed === 1);
      bump(released);
      assertEquals(await other, [undefined]);
      await g.waitForAll();
      assertEquals(valueOf(never), 0);
    }, { ownPool: true });
  });

  test("shuts a closure out of the graph, before it settles and after", async (g) => {
    const [controller, held] = [new AbortController(), gate()];
    const accepted: boolean[] = [];
    let putLater = (): void => {};
    const node = new AsyncNode<number, number>(g, serial, async (n, gateway) => {
      gateway.reserveWait();
      putLater = () => void accepted.push(gateway.tryPut(n));
      await pass(held);
      putLater();
    });
    const seen = collect(g, node);
    const aborted = g.call(node, 1, node, { signal: controller.signal, grace: 0 });
    await reaches(held.entered);
    controller.abort();
    await assertAborts(aborted);
    await g.waitForAll();
    open(held);
    await eventually(() => statsOf(g, node).running === 0);
    putLater();
    await g.waitForAll();
    assertEquals([accepted, seen], [[false, false], []]);
  });

  test("spares the other bodies on the thread of one that is just ending", async (g) => {
    const node = new FunctionNode(g, unlimited, bodies.waitFor);
    const ending = new FunctionNode(g, serial, bodies.blockInResult);
    const witness = new FunctionNode(g, serial, (held: Gate) => pass(held));
    const [controller, entered, released, held] = [new AbortController(), counter(), counter(), gate()];
    const options = { signal: controller.signal, grace: 0 };
    const other = g.call(node, [entered, released], node);
    await reaches(entered);
    const aborted = [g.call(ending, [entered, released], ending, options), g.call(witness, held, witness, options)];
    await Promise.all([reaches(entered, 2), reaches(held.entered)]);
    controller.abort();
    await Promise.all(aborted.map((call) => assertAborts(call)));
    await eventually(() => statsOf(g, witness).failed === 1);
    bump(released);
    open(held);
    assertEquals(await other, [undefined]);
  }, { minThreads: 1, maxThreads: 1, ownPool: true });
});

suite("First stumbles", (test) => {
  test("an unnamed node's error says which body it was, and where", async (g) => {
    const unnamed = new FunctionNode(g, serial, function picky(): never {
      throw new Error("No");
    });
    const closure = await nodeErrorOf(g.call(unnamed, 0));
    assertEquals(closure.node, "function1");
    assert(
      /^Node "function1" failed: No \(in its body picky, at .*run_test\.ts:\d+\)$/.test(closure.message),
      closure.message,
    );
    await nodeErrorOf(g.call(new FunctionNode(g, serial, bodies.failAt, { data: [1] }), 1), "bodies.ts:");
    const named = await nodeErrorOf(g.call(new FunctionNode(g, serial, bodies.failAt, { name: "a", data: [1] }), 1));
    assertEquals(named.message, 'Node "a" failed: No 1');
  });

  test("a graph that has done nothing warns once of a source that was never activated", async (g) => {
    makeEdge(new InputNode(g, [1], { name: "numbers" }), new FunctionNode(g, serial, bodies.square));
    const warnings = await warningsOf(() => g.waitForAll().then(() => g.waitForAll()));
    assertEquals(warnings.map((text) => /"numbers" was never activated/.test(text)), [true]);
  });

  test("one that has done something does not", async (g) => {
    new InputNode(g, [1]);
    new FunctionNode(g, serial, bodies.square).tryPut(1);
    assertEquals(await warningsOf(() => g.waitForAll()), []);
  });
});
