import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { AsyncNode, FunctionNode, Graph, makeEdge, QueueNode, serial, shutdown, unlimited } from "@millrace/flow";
import { POOL } from "../../src/memory/areas.ts";
import { Chain } from "../../src/memory/chain.ts";
import { startPool } from "../../src/scheduler/pool.ts";
import { Pool } from "../../src/scheduler/worker.ts";
import { bump, counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { collect, range } from "../support/graphs.ts";
import { blockAtGate, bumpLater, echo, emitThenBlock, forever, STUBBORN, stubborn, stubbornly } from "./bodies.ts";
import { isolated, until } from "./isolated.ts";
import { nameOf } from "./outcomes.ts";

const allAreIdle = (threads: number) => (): boolean => Chain.size[POOL + Pool.idle] === threads;

async function assertNewGraphWorks(): Promise<void> {
  const g = new Graph();
  const node = new FunctionNode(g, serial, echo);
  assertEquals(await g.call(node, 1, node), [1]);
}

isolated(import.meta, "close and shutdown", (test) => {
  test("settle when called twice, at once or in turn, and finish accepted work", async (g) => {
    const node = new FunctionNode(g, serial, echo);
    const results = collect(g, node);
    range(100).forEach(node.tryPut);
    await Promise.all([g.close({ grace: Infinity }), g.close(), shutdown(), shutdown()]);
    await g.close();
    await shutdown();
    assertEquals([results, node.tryPut(0)], [range(100), false]);
    await assertRejects(() => node.put(0), Error, "closed");
    await assertNewGraphWorks();
  }, { keepsHeap: true });

  test("stop threads that are parked", async (g, threads) => {
    await assertNewGraphWorks();
    await until(allAreIdle(threads));
    const workers = startPool().supervisor.threads;
    await g.close();
    await shutdown();
    await until(() => workers.every(({ hasExited }) => hasExited));
  }, { keepsHeap: true });

  test("stop threads that are still starting", async () => {
    const workers = startPool().supervisor.threads;
    const stopped = shutdown();
    assertThrows(() => new Graph(), Error, "shutting down");
    await stopped;
    await until(() => workers.every(({ hasExited }) => hasExited));
  }, { threads: 3, keepsHeap: true });

  for (const how of STUBBORN) {
    // The one that costs no processor time waits out the real period.
    test(`close settles while a body ${how} for ever, and the process exits`, async (g) => {
      const data = stubbornly(how);
      const call = assertRejects(() => g.call(new FunctionNode(g, serial, stubborn, { data }), 0));
      await reaches(data.entered);
      await g.close({ grace: 0 });
      assertEquals(nameOf(await call), "AbortError");
      await assertNewGraphWorks();
    }, {
      threads: 1,
      keepsHeap: true,
      warns: /closed with work unfinished/,
      shortens: how === "awaits" ? [] : ["afterClose"],
    });
  }

  test("shutdown settles while bodies never return, on the pool and on the owner", async (g) => {
    const data = stubbornly("blocks");
    range(2).forEach(new FunctionNode(g, unlimited, stubborn, { data }).tryPut);
    new FunctionNode(g, serial, forever).tryPut(0);
    await reaches(data.entered, 2);
    await Promise.all([shutdown(), g.waitForAll()]);
    await assertNewGraphWorks();
  }, { threads: 2, keepsHeap: true, shortens: ["beforeClose", "afterClose", "exit"] });

  test("close lets the process exit although a closure that it abandoned has time left", async (g) => {
    const entered = counter();
    new FunctionNode(g, serial, () => (bump(entered), forever()), { timeout: 3_600_000 }).tryPut(0);
    await reaches(entered);
    await g.close({ grace: 0 });
  }, { threads: 1, keepsHeap: true, warns: /closed with work unfinished/, shortens: ["afterClose"] });

  test("close frees the memory of a closure that settles afterwards", async (g) => {
    const data = gate();
    new FunctionNode(g, serial, () => (bump(data.entered), reaches(data.opened).then(() => "late"))).tryPut("input");
    await reaches(data.entered);
    await g.close({ grace: 0 });
    assert(g.isCancelled);
    open(data);
  }, { threads: 1, shortens: ["afterClose"] });

  test("close settles a put, a for await and a wait that a reservation holds up", async (g) => {
    const [full, empty] = [new QueueNode<number>(g, { capacity: 1 }), new QueueNode<number>(g)];
    g.reserveWait();
    full.tryPut(0);
    const waits = [assertRejects(() => full.put(1)).then(nameOf), empty[Symbol.asyncIterator]().next(), g.waitForAll()];
    await g.close({ grace: 0 });
    assertEquals(await Promise.all(waits), ["AbortError", { done: true, value: undefined }, undefined]);
  }, { threads: 1 });
});

isolated(import.meta, "An idle pool thread", (test) => {
  test("fires its timers", async (g) => {
    const data = counter();
    [0, 5, 50].forEach(new FunctionNode(g, unlimited, bumpLater, { data }).tryPut);
    await g.waitForAll();
    await until(() => valueOf(data) === 3);
  });

  test("runs what another emits from a timer that then blocks", async (g, threads) => {
    const data = gate();
    open(data);
    const node = new AsyncNode(g, serial, emitThenBlock, { data });
    makeEdge(node, new FunctionNode(g, serial, blockAtGate, { data }));
    for (const round of range(4)) {
      await until(allAreIdle(threads));
      await g.call(node, round + 1);
    }
    assertEquals(valueOf(data.entered), 4);
  }, { threads: 2 });
});
