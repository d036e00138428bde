import { assert, assertEquals } from "@std/assert";
import { flow, parallelFor, parallelPipeline, parallelReduce, parallelScan, range } from "@millrace/flow";
import { open, reaches } from "../support/gates.ts";
import { suite } from "../support/harness.ts";
import {
  assertVisitedOnce,
  forEachAlgorithm,
  forEachOf,
  inEveryMode,
  mostCallsInOneTurn,
  type Options,
  whileThreadsAreHeld,
} from "./algorithms.ts";
import * as bodies from "./bodies.ts";
import { addItem, atIndex, OVER_BUDGET_MS, probeOf, stall } from "./probe.ts";

const CALLS = 4;

/** Each call outlasts the budget. One may have begun just before it ran out, and a timer may miss one turn. */
async function assertTakesTurns(work: () => Promise<unknown>, limit = 2): Promise<void> {
  const most = await mostCallsInOneTurn(work);
  assert(most >= 1 && most <= limit, `${most} slow calls ran in one turn`);
}

const slowPlus = (a: number, b: number): number => (stall(), a + b);

suite("The owner's event loop gets a turn", (test, threads) => {
  inEveryMode(test, (test, side, options) => {
    const onOwner = (work: () => Promise<unknown>): Promise<unknown> =>
      side.isThreaded ? whileThreadsAreHeld(threads, work) : work();
    // Otherwise the owner runs bodies only if there is no pool.
    const where = side.isThreaded && !options.ownerWorks ? { maxThreads: 0 } : {};

    test(
      "between the slow bodies of every algorithm",
      () =>
        onOwner(() =>
          forEachAlgorithm((algorithm) =>
            assertTakesTurns(() => algorithm(probeOf(CALLS, { stallMs: OVER_BUDGET_MS }), options, side))
          )
        ),
      where,
    );

    test("when cheap bodies turn slow", () =>
      onOwner(() =>
        forEachAlgorithm(async (algorithm) => {
          const probe = probeOf(200 + CALLS, { stallMs: OVER_BUDGET_MS, stallsFrom: 200 });
          await assertTakesTurns(() => algorithm(probe, options, side));
          assertVisitedOnce(probe);
        })
      ), where);

    test("in a loop that awaits many short jobs", () =>
      forEachAlgorithm(async (algorithm) => {
        let hasFired = false;
        setTimeout(() => hasFired = true);
        const probe = probeOf(2);
        // So many take far longer than the budget on any machine.
        for (let jobs = 0; !hasFired; jobs++) {
          assert(jobs < 20_000, "No timer has fired");
          await algorithm(probe, options, side);
        }
      }));

    test("between the calls of a handler, a join and a consumer", () => {
      const consume = async (items: AsyncIterable<unknown>): Promise<void> => {
        for await (const _ of items) stall();
      };
      const grained = { ...options, grain: 1 };
      const numbers = flow(range(0, CALLS), options);
      return forEachOf({
        "onError": () => numbers.forEach(side(bodies.refuse), { onError: () => stall() }),
        "an async onError": () => numbers.forEach(side(bodies.refuse), { onError: () => Promise.resolve(stall()) }),
        "a reduction's join": () => parallelReduce(0, CALLS + 1, 0, side(bodies.square), slowPlus, grained),
        "a scan's join": () => parallelScan(0, CALLS + 2, 0, side(bodies.square), slowPlus, grained),
        "a flow's consumer": () => consume(numbers.map(side(bodies.square))),
        "a pipeline's consumer": () => consume(parallelPipeline(range(0, CALLS), [side(bodies.square)], options)),
      }, (work) => assertTakesTurns(work));
    });
  });

  test("when the cheap bodies of a long loop turn slow while a thread is idle", async () => {
    const options: Options = { ownerWorks: true };
    await parallelFor(0, 20_000, atIndex, { ...options, data: probeOf(20_000) });
    const data = probeOf(20_040, { stallMs: OVER_BUDGET_MS, stallsFrom: 20_000 });
    // The monitor keeps time for the owner here, and may itself be kept waiting for a core.
    const most = await mostCallsInOneTurn(() => parallelFor(0, 20_040, atIndex, { ...options, data }));
    assert(most <= 15, `${most} slow calls ran in one turn`);
  }, { minThreads: 1 });

  test("between the calls and the values of a closure flatMap", () => {
    function* slowValues(): Generator<number> {
      for (let n = 0; n < CALLS; n++) yield (stall(), n);
    }
    async function* slowValuesLater(): AsyncGenerator<number> {
      yield* slowValues();
    }
    const numbers = flow(range(0, CALLS));
    return forEachOf({
      "no values": () => numbers.flatMap(() => (stall(), [])).toArray(),
      "an async body": () => numbers.flatMap((n) => Promise.resolve((stall(), [n]))).toArray(),
      "a generator": () => flow([0]).flatMap(slowValues).toArray(),
      "an async generator": () => flow([0]).flatMap(slowValuesLater).toArray(),
      "a generator with concurrency": () => flow([0]).flatMap(slowValues, { concurrency: 2 }).toArray(),
      "a generator with onError": () => flow([0]).flatMap(slowValues, { onError() {} }).toArray(),
      "a generator with retries": () => flow([0]).flatMap(slowValues, { retries: 1 }).toArray(),
    }, (work) => assertTakesTurns(work));
  });

  test("between the items of a slow source", () => {
    function* slowItems(): Generator<number> {
      for (let n = 0; n < 200 + CALLS; n++) yield (n >= 200 && stall(), n);
    }
    return forEachOf(
      { "no step": flow(slowItems), "a threaded step": flow(slowItems).map(bodies.square) },
      (items) => assertTakesTurns(() => items.toArray()),
    );
  });

  test("between the merges of a fold", async () => {
    // Each call that waits has an accumulator of its own.
    const probe = probeOf(8, { awaits: true });
    const items = Array.from({ length: 8 }, (_, index) => [index, probe] as const);
    await assertTakesTurns(async () => {
      const sum = flow(items).fold(0, addItem, slowPlus);
      await reaches(probe.gate.inside, 8);
      open(probe.gate);
      assertEquals(await sum, 8);
    });
  });
});
