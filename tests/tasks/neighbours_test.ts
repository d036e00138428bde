import { assert, assertEquals, assertRejects } from "@std/assert";
import { flow, parallelFor, parallelForEach, run } from "@millrace/flow";
import { type SortPiece, sortPiece } from "../../src/algorithms/quicksort.ts";
import { gracePeriods } from "../../src/runtime/grace_periods.ts";
import { warningsOf } from "../support/checks.ts";
import { type Counter, counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { suite } from "../support/harness.ts";
import {
  type Algorithm,
  algorithms,
  forEachOf,
  inEveryMode,
  type Options,
  plus,
  whileThreadsAreHeld,
  withAndWithoutOwner,
} from "./algorithms.ts";
import * as bodies from "./bodies.ts";
import { atIndex, probeOf } from "./probe.ts";

const ITEMS = 200;

/** Starts a fold, and waits until it has added all its items. The result ends its source, and gives its sum. */
async function openFold(options: Options): Promise<() => Promise<number>> {
  const [added, ending] = [counter(), gate()];
  async function* items(): AsyncGenerator<Counter> {
    yield* Array(ITEMS).fill(added);
    await reaches(ending.opened);
  }
  const sum = flow(items, options).fold(0, bodies.addCounted, plus);
  sum.catch(() => {});
  await reaches(added, ITEMS);
  return () => (open(ending), sum);
}

suite("Beside other jobs", (test, threads) => {
  withAndWithoutOwner(test, (test, options) => {
    test("a fold does not wait for their long bodies", async () => {
      const end = await openFold(options);
      assertEquals(await whileThreadsAreHeld(threads, end), ITEMS);
    }, { minThreads: 1 });

    test("a fold survives their timeouts and the deaths of their threads", async () => {
      const [held, { afterTimeout }] = [gate(), gracePeriods];
      const onEveryThread = (call: () => Promise<unknown>): Promise<unknown> =>
        Promise.all(Array.from({ length: threads }, () => assertRejects(call)));
      gracePeriods.afterTimeout = 10;
      try {
        await warningsOf(async () => {
          const first = await openFold(options);
          await onEveryThread(() => run(bodies.die));
          const second = await openFold(options);
          await onEveryThread(() => run(bodies.blocked, held, { timeout: 10 }));
          assertEquals([await first(), await second()], [ITEMS, ITEMS]);
        });
      } finally {
        gracePeriods.afterTimeout = afterTimeout;
        open(held);
      }
    }, { minThreads: 1, maxThreads: 2, ownPool: true });

    test("work that keeps adding work, as a sort does, lets a short call through", async () => {
      const running = gate();
      const job = parallelForEach(Array(threads + 1).fill(running), bodies.feedUntilOpened, options);
      await reaches(running.entered, 10);
      assertEquals(await run(bodies.square, 7), 49);
      open(running);
      await job;
    });
  });

  test("a sort divides a long array in several calls, between which other work can run", () => {
    const values = Int32Array.from({ length: 2 ** 21 }, (_, index) => -index);
    const added: SortPiece[] = [];
    sortPiece({ values }, { add: (piece) => added.push(piece) });
    assertEquals(added.map(({ seen }) => seen), [2 ** 20]);
    assert(values.subarray(2 ** 20).every((value, index) => value === -index - 2 ** 20));
  });

  inEveryMode(test, (test, side, options) => {
    const oneGrainEach: Algorithm = (data, options) => {
      const { length } = data.visits;
      return parallelFor(0, length, side(atIndex), {
        ...options,
        data,
        grain: Math.ceil(length / Math.max(1, threads)),
      });
    };

    test("no loop keeps a short call waiting", () =>
      forEachOf<Algorithm>({ ...algorithms, "one grain for each thread": oneGrainEach }, async (algorithm) => {
        const [probe, controller] = [probeOf(2000, { stallMs: 1 }), new AbortController()];
        const job = algorithm(probe, { ...options, signal: controller.signal }, side);
        let isOver = false;
        const ended = job.catch(() => {}).finally(() => isOver = true);
        await reaches(probe.gate.entered, 2);
        assertEquals(await run(bodies.square, 7), 49);
        const [visited, wasOver] = [valueOf(probe.passed), isOver];
        controller.abort();
        open(probe.gate);
        await ended;
        assert(!wasOver && visited < 1000, `The call waited for ${visited} indices`);
      }));
  });
});
