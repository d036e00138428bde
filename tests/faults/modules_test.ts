import { assertEquals, assertInstanceOf, assertLessOrEqual, assertRejects, assertStringIncludes } from "@std/assert";
import { FunctionNode, Graph, NodeError, serial, unlimited } from "@millrace/flow";
import { startPool } from "../../src/scheduler/pool.ts";
import { counter, valueOf } from "../support/gates.ts";
import { range } from "../support/graphs.ts";
import { dieDuringImport, echo, loopDuringImport, mortal, plot } from "./bodies.ts";
import { isolated, until } from "./isolated.ts";
import { defineLate, double, negate } from "./modules/conditional.ts";
import { errorLog, failureOf } from "./outcomes.ts";
import * as bystander from "./modules/bystander.ts";
import * as factory from "./modules/factory.ts";
import * as twins from "./modules/twins.ts";
import * as killer from "./modules/kills_at_import.ts";
import * as thrower from "./modules/throws_at_import.ts";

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
    assertLessOrEqual(Math.max(...startPool().supervisor.threads.map(({ id }) => id)), 2 * threads + 3);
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

  test("that makes bodies of one text runs the one that was named, or gets an error", async (g) => {
    const callOn = (body: (n: number) => number): Promise<number[]> => {
      const node = new FunctionNode(g, serial, body);
      return g.call(node, 1, node);
    };
    assertEquals([await callOn(factory.double), await callOn(factory.triple)], [[2], [3]]);
    for (const body of [factory.differs, factory.scaleBy(6), ...twins.bodies]) {
      await assertRejects(() => callOn(body), NodeError, "unconditionally at the top level");
      await g.reset();
    }
  });

  test("that is being imported does not keep another body from using an algorithm", async (g) => {
    const data = counter();
    const node = new FunctionNode(g, serial, loopDuringImport, { data, timeout: 30_000 });
    const answer = g.call(node, 0, node);
    await until(() => valueOf(data) === 1);
    await g.call(new FunctionNode(g, serial, bystander.body), 0);
    assertEquals(await answer, [18]);
  }, { threads: 1 });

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
