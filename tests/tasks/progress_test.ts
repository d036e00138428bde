import { AsyncLocalStorage } from "node:async_hooks";
import { assertEquals, assertRejects } from "@std/assert";
import { flow, parallelForEach, range } from "@millrace/flow";
import { nextTurn } from "../../src/runtime/host.ts";
import { assertAborts } from "../support/checks.ts";
import { suite } from "../support/harness.ts";
import { runScript } from "../support/run.ts";
import { onBothSides } from "../support/sides.ts";
import * as bodies from "./bodies.ts";
import { stall } from "./probe.ts";

interface Signal {
  readonly promise: Promise<void>;
  readonly resolve: () => void;
}

function signal(): Signal {
  let resolve!: () => void;
  return { promise: new Promise<void>((settle) => resolve = settle), resolve };
}

suite("A job gets to its end", (test, threads) => {
  test("if a body awaits the work that it has added", async () => {
    let calls = 0;
    await parallelForEach([{ depth: 0, done: signal() }], async ({ depth, done }, feeder) => {
      calls++;
      const children = depth < 8 ? [signal(), signal()] : [];
      for (const done of children) feeder.add({ depth: depth + 1, done });
      await Promise.all(children.map(({ promise }) => promise));
      done.resolve();
    });
    assertEquals(calls, 2 ** 9 - 1);
  });

  test("if a body awaits the next item's, in the middle of a long piece", async () => {
    const next = signal();
    let calls = 0;
    await parallelForEach(Array(20_000).keys(), (n) => {
      calls++;
      if (n === 15_001) next.resolve();
      return n === 15_000 ? next.promise : undefined;
    });
    assertEquals(calls, 20_000);
  });

  test("if items before and after one that has failed for good are tried again", async () => {
    const [hasFailed, attempts] = [signal(), Array<number>(40).fill(0)];
    const step = async (n: number): Promise<number> => {
      const attempt = ++attempts[n];
      if (n === 21 && attempt === 2) nextTurn().then(hasFailed.resolve);
      if (n === 21) throw new RangeError("For good");
      if ((n !== 20 && n !== 22) || attempt > 1) return n;
      await hasFailed.promise;
      throw new Error("Once");
    };
    const job = flow(range(0, 40)).map(step, { concurrency: 8, retries: 1 }).toArray();
    await assertRejects(() => job, RangeError, "For good");
    assertEquals(attempts[20], 2);
  });

  test("if nothing but a threaded flatMap keeps the process alive", async () => {
    const outcome = await runScript(new URL("slow_flat_map.ts", import.meta.url), [`${threads}`]);
    assertEquals(outcome, { code: 0, stdout: "0\n1\n2\n", stderr: "" });
  }, { minThreads: 1, maxThreads: 2 });

  onBothSides(test, (test, side) => {
    test("and fails there, if its graph is cancelled while the consumer computes", async (graph) => {
      const consume = async (): Promise<void> => {
        for await (const n of flow(range(0, 100_000), { graph }).map(side(bodies.echo<number>))) {
          if (n > 0) continue;
          await nextTurn();
          stall();
          graph.cancel();
        }
      };
      await assertAborts(consume());
    });

    test("with its source in the caller's async context, beside another caller's", async () => {
      const storage = new AsyncLocalStorage<string>();
      function* stores(): Generator<string | undefined> {
        for (let time = 0; time < 3000; time++) yield storage.getStore();
      }
      const seenBy = async (name: string): Promise<unknown> =>
        new Set(await storage.run(name, () => flow(stores()).map(side(bodies.echo)).toArray()));
      assertEquals(await Promise.all([seenBy("a"), seenBy("b")]), [new Set("a"), new Set("b")]);
    });
  });
});
