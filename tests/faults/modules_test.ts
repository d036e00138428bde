import { assertEquals, assertInstanceOf, assertLessOrEqual, assertRejects, assertStringIncludes } from "@std/assert";
import { FunctionNode, Graph, NodeError, serial, unlimited } from "@millrace/flow";
import { pool } from "../../src/scheduler/pool.ts";
import { range } from "../support/graphs.ts";
import { dieDuringImport, echo, mortal, plot } from "./bodies.ts";
import { isolated } from "./isolated.ts";
import * as bystander from "./modules/bystander.ts";
import { defineLate, double, negate } from "./modules/conditional.ts";
import * as killer from "./modules/kills_at_import.ts";
import * as thrower from "./modules/throws_at_import.ts";
import { errorLog, failureOf } from "./outcomes.ts";

async function assertPoolWorks(): Promise<void> {
  const g = new Graph();
  const node = new FunctionNode(g, serial, echo);
  assertEquals(await g.call(node, "alive", node), ["alive"]);
}

isolated(import.meta, "A body's module", (test) => {
  test("that kills every thread ends in one error, after a bounded number of threads", async (g, threads) => {
    const { errors, onError } = errorLog();
    range(1000).forEach(new FunctionNode(g, unlimited, killer.body, { retries: 1000, onError }).tryPut);
    const error = await failureOf(g, "kills_at_import.ts");
    assertStringIncludes(error.message, "isMain");
    assertEquals(errors, []);
    await assertPoolWorks();
    assertLessOrEqual(Math.max(...pool!.supervisor.threads.map(({ id }) => id)), 2 * threads + 3);
  });

  test("that throws cancels the graph with its error, whatever onError says", async (g) => {
    const { errors, onError } = errorLog();
    const node = new FunctionNode(g, unlimited, thrower.body, { onError });
    range(100).forEach(node.tryPut);
    const error = await failureOf(g, "throws_at_import.ts");
    assertInstanceOf((error.cause as Error).cause, SyntaxError);
    assertEquals(errors, []);
    await g.reset();
    await assertRejects(() => g.call(node, 1), NodeError, "no such setting");
    await assertPoolWorks();
  });

  test("that defines a body under a condition gets an error, and never another body", async (g) => {
    for (const body of [double!, negate, defineLate()]) {
      const node = new FunctionNode(g, serial, body);
      await assertRejects(() => g.call(node, 1, node), NodeError, "unconditionally at the top level");
      await g.reset();
    }
  });

  test("is not blamed for deaths that are spread between imports that succeed", async (g) => {
    const node = new FunctionNode(g, serial, bystander.body);
    const trap = new FunctionNode(g, serial, dieDuringImport);
    const kill = new FunctionNode(g, serial, mortal, { data: plot(0) });
    for (const round of range(4)) {
      await g.call(trap, undefined);
      assertEquals(await g.call(node, round, node), [round]);
      await assertRejects(() => g.call(kill, 0), NodeError);
    }
  }, { threads: 1 });
});
