import { assert, assertEquals, assertRejects } from "@std/assert";
import { FunctionNode, NodeError, ResourceLimitedNode, ResourceLimiter, serial, unlimited } from "@millrace/flow";
import { isDeno } from "../../src/runtime/host.ts";
import { startPool } from "../../src/scheduler/pool.ts";
import { bump, type Counter, counter, valueOf } from "../support/gates.ts";
import { collect, statsOf } from "../support/graphs.ts";
import {
  awaitAbort,
  emitOnExit,
  forever,
  spinUntilAborted,
  STUBBORN,
  stubborn,
  stubbornly,
  stubbornWithHandle,
} from "./bodies.ts";
import { listenOften } from "../scheduler/bodies.ts";
import { isolated, until } from "./isolated.ts";
import { errorLog, failureOf, nameOf } from "./outcomes.ts";

/** For a body that must not time out, however busy the machine is. */
const AMPLE_MS = 1000;

const threadIds = (): number[] => startPool().supervisor.threads.map(({ id }) => id);

isolated(import.meta, "timeout", (test) => {
  for (const [threads, where] of ["the owner", "a pool thread"].entries()) {
    test(`aborts the signal of a body on ${where}, and replaces nothing if it stops`, async (g) => {
      const before = threadIds();
      for (const body of [spinUntilAborted, awaitAbort]) {
        const node = new FunctionNode<number, string, Counter>(g, serial, body, {
          data: counter(),
          timeout: 20,
        });
        const error = await assertRejects(() => g.call(node, 1, node), NodeError, "20 ms");
        assertEquals([nameOf(error.cause), error.input], ["TimeoutError", 1]);
      }
      assertEquals(threadIds(), before);
    }, { threads });
  }

  for (const how of STUBBORN) {
    test(`replaces the thread of a body that ${how}, and ignores what it does later`, async (g) => {
      const [data, { errors, onError }] = [stubbornly(how, 1), errorLog()];
      const node = new FunctionNode(g, serial, stubborn, { data, timeout: AMPLE_MS, onError });
      const results = collect(g, node);
      const [old] = startPool().supervisor.threads;
      [1, 2].forEach(node.tryPut);
      await g.waitForAll();
      assertEquals(errors.map(({ input, cause }) => [input, nameOf(cause)]), [[1, "TimeoutError"]]);
      // Deno cannot stop a thread that never yields, which therefore goes on from here.
      if (isDeno) bump(data.released);
      await until(() => old.hasExited);
      await g.waitForAll();
      assertEquals([results, statsOf(g, node).completed], [[2], 1]);
    }, { threads: 1 });
  }

  test("leaves a signal free to have many listeners, with no warning", async (g) => {
    await g.call(new FunctionNode(g, serial, listenOften, { timeout: AMPLE_MS * 30 }), 0);
  }, { threads: 1, warns: /^$/ });

  test("counts for one attempt, so that a retry may succeed", async (g) => {
    const data = stubbornly("awaits", 1);
    const node = new FunctionNode(g, unlimited, stubborn, { data, timeout: AMPLE_MS, retries: 1 });
    assertEquals([await g.call(node, 1, node), valueOf(data.entered)], [[1], 2]);
  }, { threads: 2 });

  test("keeps a handle out until the thread has exited", async (g) => {
    const [data, limiter] = [stubbornly("blocks", 1), new ResourceLimiter(["only"])];
    const node = new ResourceLimitedNode(g, unlimited, [limiter], stubbornWithHandle, { data, timeout: 20 });
    const before = startPool().supervisor.threads;
    const exits: boolean[] = [];
    const next = new ResourceLimitedNode(g, serial, [limiter], () => exits.push(before.some((old) => old.hasExited)));
    await assertRejects(() => g.call(node, 1), NodeError, "timeout");
    const borrowed = g.call(next, undefined);
    bump(data.released);
    await borrowed;
    assertEquals(exits, [true]);
  }, { threads: 2, shortens: ["afterTimeout"] });

  test("keeps a fenced thread out, even from its exit handler", async (g) => {
    const data = stubbornly("blocks");
    const node = new ResourceLimitedNode(g, serial, [new ResourceLimiter(["only"])], emitOnExit, {
      data,
      timeout: 20,
    });
    const results = collect(g, node.outputPorts[0]);
    const [old] = startPool().supervisor.threads;
    node.tryPut(1);
    await failureOf(g, "timeout");
    await g.reset();
    bump(data.released);
    await until(() => old.hasExited);
    await g.waitForAll();
    assertEquals(results, []);
  }, { threads: 1 });

  test("fails a closure that never settles, and the process can exit", async (g) => {
    let signal: AbortSignal | undefined;
    new FunctionNode(g, serial, (_: number, context) => {
      signal = context.signal;
      return forever();
    }, { timeout: 20 }).tryPut(1);
    assertEquals(nameOf((await failureOf(g)).cause), "TimeoutError");
    assert(signal?.aborted);
  }, { threads: 0, keepsHeap: true });
});
