import { assertEquals } from "@std/assert";
import { configure, FunctionNode, Graph, makeEdge, MultifunctionNode, run, shutdown, unlimited } from "@millrace/flow";
import { startPool } from "../../src/scheduler/pool.ts";
import { blocked, square } from "../flows/bodies.ts";
import { gate, open, reaches, valueOf } from "../support/gates.ts";
import { putAll, range } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { spinUntil } from "../support/waits.ts";
import { fanOut } from "./bodies.ts";

const ONCE = { minThreads: 1, maxThreads: 1, ownPool: true };

/** A pool that has started no thread yet. */
async function coldGraph(threads: number): Promise<Graph> {
  await shutdown();
  configure({ threads });
  return new Graph();
}

suite("The pool starts", (test) => {
  test("one thread for one call at a time, however many it may", async () => {
    await coldGraph(64);
    for (const n of range(200)) assertEquals(await run(square, n), n * n);
    assertEquals(startPool().supervisor.threads.length, 1);
  }, ONCE);

  test("a thread for each message that waits, before the owner can block", async () => {
    const [g, held] = [await coldGraph(64), gate()];
    putAll(new FunctionNode(g, unlimited, blocked, { data: held }), range(3));
    spinUntil(() => valueOf(held.entered) === 3);
    assertEquals(startPool().supervisor.threads.length, 3);
    open(held);
    await g.waitForAll();
  }, ONCE);

  test("threads for work that a body has made, up to its size", async () => {
    const [g, held] = [await coldGraph(4), gate()];
    const first = new MultifunctionNode(g, unlimited, fanOut);
    makeEdge(first, new FunctionNode(g, unlimited, blocked, { data: held }));
    first.tryPut(9);
    await reaches(held.entered, 4);
    open(held);
    await g.waitForAll();
    assertEquals([startPool().supervisor.threads.length, valueOf(held.peak)], [4, 4]);
  }, ONCE);
});
