import { availableParallelism } from "node:os";
import { assert, assertEquals, assertFalse, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import {
  configure,
  currentThreadIndex,
  FunctionNode,
  Graph,
  isMain,
  maxConcurrency,
  QueueNode,
  serial,
  shutdown,
  threaded,
  unlimited,
} from "@millrace/flow";
import { double, locate, SIDES } from "../graph/bodies.ts";
import { gate, open, reaches } from "../support/gates.ts";
import { collect, putAll, range, sorted } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { runScript } from "../support/run.ts";
import { askToShutDown } from "./bodies.ts";

suite("The pool", (test, threads) => {
  test("has the owner as thread 0, and counts it in maxConcurrency", () => {
    assertEquals([isMain, currentThreadIndex(), maxConcurrency()], [true, 0, threads + 1]);
  });

  test("numbers its threads from 1", async (g) => {
    const held = gate();
    const node = new FunctionNode(g, unlimited, locate, { data: held });
    const seen = collect(g, node);
    putAll(node, range(threads));
    await reaches(held.entered, threads);
    open(held);
    await g.waitForAll();
    assertEquals(sorted(seen.map(({ index }) => index)), range(threads).map((n) => n + 1));
  }, { minThreads: 1 });

  for (const { side, on } of SIDES) {
    const onOwner = side === "closure" || threads === 0;
    test(`runs every ${side} body ${onOwner ? "on" : "off"} the owner`, async (g) => {
      const node = new FunctionNode(g, unlimited, on(locate));
      const seen = collect(g, node);
      putAll(node, range(1000));
      await g.waitForAll();
      const places = seen.map(({ index, isMain, maxConcurrency }) => [index === 0, isMain, maxConcurrency]);
      assertEquals(places, Array(1000).fill([onOwner, onOwner, threads + 1]));
    });
  }

  test("threaded returns the function itself, and explains a wrong argument", () => {
    const body = (): number => 1;
    assertStrictEquals(threaded(import.meta, body), body);
    assertThrows(() => threaded(body as never, body), TypeError, "import.meta");
    assertThrows(() => threaded(import.meta, 1 as never), TypeError, "a function");
  });

  test("configure refuses a wrong thread count or heap size, and says what would do", () => {
    for (const threads of [-1, 1.5, NaN, Infinity, 257, "2", null]) {
      assertThrows(() => configure({ threads: threads as number }), Error, "threads must be an integer from 0 to 256");
    }
    for (const memory of [0, 1024, 2 ** 32, "1G"]) {
      assertThrows(() => configure({ memory: memory as number }), Error, "memory, in bytes, must be an integer from");
    }
    assertThrows(() => configure(4 as never), Error, "options must be an object");
    assertEquals(maxConcurrency(), threads + 1);
  });

  test("configure cannot resize a pool in use, but may repeat its size", () => {
    assertThrows(() => configure({ threads: threads + 1 }), Error, "await shutdown()");
    configure({ threads });
    assertEquals(maxConcurrency(), threads + 1);
  });

  test("shutdown is refused inside a pool thread", async (g) => {
    new FunctionNode(g, serial, askToShutDown).tryPut(0);
    await assertRejects(() => g.waitForAll(), Error, "from inside one of its threads");
  }, { minThreads: 1 });

  test("shutdown finishes and closes every graph, after which a pool of another size can start", async (g) => {
    const node = new FunctionNode(g, serial, double);
    const queue = new QueueNode<number>(g);
    const seen = collect(g, node);
    putAll(node, range(100));
    await g.waitForAll();
    // A closure, since a thread on a loaded machine could outlast the grace.
    new FunctionNode(g, serial, (n: number) => seen.push(n)).tryPut(200);
    queue.tryPut(1);
    const stopping = Promise.all([shutdown(), shutdown()]);
    assertThrows(() => new Graph(), Error, "shutting down");
    await stopping;
    assertEquals(seen, range(101).map(double));
    configure({});
    assertEquals(maxConcurrency(), availableParallelism() + 1);

    configure({ threads: 1 });
    const next = new Graph();
    const located = new FunctionNode(next, serial, locate);
    const places = collect(next, located);
    assertFalse(node.tryPut(1));
    assertEquals(queue.tryGet(), undefined);
    assert(located.tryPut(0));
    await next.waitForAll();
    assertEquals(places, [{ index: 1, isMain: false, maxConcurrency: 2 }]);
  }, { ownPool: true });

  test("lets a script that neither waits nor closes print its results and exit", async () => {
    const result = await runScript(new URL("./never_closes.ts", import.meta.url), [`${threads}`]);
    assertEquals(result, { code: 0, stdout: "2\n4\n6\n", stderr: "" });
  });
});
