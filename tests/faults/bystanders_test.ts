/** A body that is abandoned, or a stack that overflows, harms no other work. */

import { assertEquals, assertGreater } from "@std/assert";
import { AsyncNode, BroadcastNode, FunctionNode, Graph, makeEdge, QueueNode, serial, unlimited } from "@millrace/flow";
import { startPool } from "../../src/scheduler/pool.ts";
import type { PoolThread } from "../../src/scheduler/supervisor.ts";
import { addUpByAssigning } from "../graph/bodies.ts";
import { nodeErrorOf } from "../support/checks.ts";
import { bump, counter, gate, open, valueOf } from "../support/gates.ts";
import { collect, queueAfter, range } from "../support/graphs.ts";
import {
  blockAtGate,
  echo,
  outstayAtGate,
  spinAfterGate,
  spinInAnothersWait,
  stubborn,
  stubbornly,
  waitAtGate,
} from "./bodies.ts";
import { isolated, until } from "./isolated.ts";
import { errorLog, nameOf } from "./outcomes.ts";

/**
 * Starts calls that wait at a gate, in a graph of their own. The function lets them finish, and checks that they do.
 */
async function bystanders(count: number): Promise<() => Promise<void>> {
  const [g, held] = [new Graph(), gate()];
  const node = new FunctionNode(g, unlimited, waitAtGate, { data: held });
  const answers = Promise.all(range(count).map((n) => g.call(node, n, node)));
  await until(() => valueOf(held.entered) === count);
  return async () => {
    open(held);
    assertEquals((await answers).flat(), range(count));
  };
}

async function timeOut(g: Graph): Promise<void> {
  const node = new FunctionNode(g, serial, stubborn, { data: stubbornly("awaits"), timeout: 20 });
  assertEquals(nameOf((await nodeErrorOf(g.call(node, 0))).cause), "TimeoutError");
}

async function assertAnswers(g: Graph): Promise<void> {
  const node = new FunctionNode(g, serial, echo);
  assertEquals(await g.call(node, "alive", node), ["alive"]);
}

const someoneExits = (threads: readonly PoolThread[]): Promise<void> =>
  until(() => threads.some((old) => old.hasExited));

isolated(import.meta, "An async body that is abandoned", (test) => {
  test("lets the others on its thread finish before that is replaced, and the pool serve meanwhile", async (g) => {
    const finish = await bystanders(12);
    const { threads } = startPool().supervisor;
    await timeOut(g);
    await assertAnswers(g);
    assertEquals(startPool().supervisor.threads, threads);
    await finish();
    await someoneExits(threads);
    await assertAnswers(g);
  });

  test("by a close spares the bodies of other graphs", async (g) => {
    const finish = await bystanders(12);
    const { threads } = startPool().supervisor;
    const data = stubbornly("awaits");
    new FunctionNode(g, serial, stubborn, { data }).tryPut(0);
    await until(() => valueOf(data.entered) === 1);
    g.cancel();
    await g.close();
    await finish();
    await someoneExits(threads);
  });

  test("lets other nodes' state move to the next thread", async (g) => {
    const sum = new FunctionNode(g, serial, addUpByAssigning, { state: 0 });
    await g.call(sum, 40);
    const { threads } = startPool().supervisor;
    await timeOut(g);
    await someoneExits(threads);
    assertEquals([await sum.copyBody(), await g.call(sum, 2, sum)], [40, [42]]);
    await g.reset({ bodies: true });
    assertEquals(await g.call(sum, 2, sum), [2]);
  }, { threads: 1 });

  test("holds no wait, and is not heard, while its thread lives on", async (g) => {
    const finish = await bystanders(1);
    const [held, { errors, onError }] = [gate(), errorLog()];
    const node = new AsyncNode(g, serial, outstayAtGate, { data: held, timeout: 20, onError });
    const results = collect(g, node);
    node.tryPut(1);
    await g.waitForAll();
    open(held);
    await until(() => valueOf(held.inside) === 0);
    await assertAnswers(g);
    await g.waitForAll();
    assertEquals([errors.map(({ cause }) => nameOf(cause)), results], [["TimeoutError"], []]);
    await finish();
  }, { threads: 1 });

  test("spares the body that kept it from its thread", async (g) => {
    const [late, long] = [gate(), gate()];
    const timed = g.call(new FunctionNode(g, serial, waitAtGate, { data: late, timeout: 200 }), 0);
    await until(() => valueOf(late.entered) === 1);
    const blocker = new FunctionNode(g, serial, blockAtGate, { data: long });
    const blocked = g.call(blocker, 0, blocker);
    assertEquals(nameOf((await nodeErrorOf(timed)).cause), "TimeoutError");
    open(late);
    open(long);
    assertEquals(await blocked, [1]);
  }, { threads: 1 });

  test("and spins in the midst of another body's start is still stopped", async (g) => {
    const data = gate();
    const timed = g.call(new FunctionNode(g, serial, spinInAnothersWait, { data, timeout: 1000 }), true);
    await until(() => valueOf(data.entered) === 1);
    const other = g.call(new FunctionNode(g, serial, spinInAnothersWait, { data }), false);
    await Promise.all([nodeErrorOf(timed, "timeout"), nodeErrorOf(other, "replaced")]);
    open(data);
    await assertAnswers(g);
  }, { threads: 1, shortens: ["silence"] });

  test("and then spins does cost its thread, whose other bodies can be retried", async (g) => {
    const [held, data] = [gate(), { gate: gate(), released: counter() }];
    const other = new FunctionNode(g, serial, waitAtGate, { data: held, retries: 1 });
    const answer = g.call(other, 5, other);
    await until(() => valueOf(held.entered) === 1);
    await nodeErrorOf(g.call(new FunctionNode(g, serial, spinAfterGate, { data, timeout: 20 }), 0), "timeout");
    open(data.gate);
    await until(() => valueOf(held.entered) === 2);
    bump(data.released);
    open(held);
    assertEquals(await answer, [5]);
  }, { threads: 1 });
});

/** Calls `act` at every depth, from where the stack is full up to where it has worked a hundred times. */
function atTheStacksEnd(act: () => unknown): number {
  let [overflows, successes] = [0, 0];
  (function descend(): void {
    try {
      descend();
    } catch {
      // This is the bottom.
    }
    try {
      if (successes < 100) act();
      successes++;
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      overflows++;
    }
  })();
  return overflows;
}

isolated(import.meta, "A stack that overflows in the library", (test) => {
  for (const [state, warmUps] of [["cold", 0], ["optimised", 300_000]] as const) {
    test(`when that is ${state} refuses the put or the get, and loses nothing`, async (g) => {
      const fans = range(40).map(() => new BroadcastNode<number>(g));
      const last = new FunctionNode(g, serial, (n: number) => n, { policy: "lightweight" });
      makeEdge(fans.reduce((from, to) => (makeEdge(from, to), to)), last);
      const [results, spare] = [queueAfter(g, last), new QueueNode<number>(g)];
      for (const n of range(warmUps)) spare.tryPut(n), spare.tryGet();
      let [accepted, taken] = [0, 0];
      assertGreater(atTheStacksEnd(() => fans[0].tryPut(1) && accepted++), 0);
      await g.waitForAll();
      assertGreater(atTheStacksEnd(() => results.tryGet() && taken++), 0);
      assertEquals([accepted, taken, results.tryGet()], [100, 100, undefined]);
      await assertAnswers(new Graph());
    }, { threads: 1 });
  }
});
