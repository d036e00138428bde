import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import {
  configure,
  flow,
  FunctionNode,
  parallelMap,
  parallelPipeline,
  parallelSort,
  range,
  run,
  shutdown,
  unlimited,
} from "@millrace/flow";
import { startPool } from "../../src/scheduler/pool.ts";
import { assertAborts } from "../support/checks.ts";
import { open, reaches, valueOf } from "../support/gates.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import { eventually, isPending } from "../support/waits.ts";
import {
  type Algorithm,
  algorithms,
  all,
  assertOverlaps,
  assertVisitedOnce,
  forEachAlgorithm,
  forEachOf,
  whileThreadsAreHeld,
} from "./algorithms.ts";
import * as bodies from "./bodies.ts";
import { atStep, probeOf } from "./probe.ts";

const WORKS = { ownerWorks: true };
const COLD = { minThreads: 2, maxThreads: 2, ownPool: true };

async function configured(threads: number, work: () => Promise<unknown>): Promise<void> {
  configure({ threads, ownerWorks: true });
  try {
    await work();
  } finally {
    configure({ threads });
  }
}

async function coldPool(threads: number): Promise<void> {
  await shutdown();
  configure({ threads });
}

const threadsStarted = (): number => startPool().supervisor.threads.length;

function shuffled(length: number): Float64Array {
  return Float64Array.from({ length }, (_, index) => index * 7919 % length);
}

suite("An owner that works", (test, threads) => {
  test("finishes every algorithm while all threads are held", () =>
    whileThreadsAreHeld(threads, async () => {
      await forEachAlgorithm(async (algorithm) => {
        const probe = probeOf(200);
        await algorithm(probe, WORKS);
        assertVisitedOnce(probe);
      });
      const values = shuffled(70_000);
      await parallelSort(values, WORKS);
      assert(values.every((value, index) => value === index));
    }));

  test(
    "takes its default from configure",
    () =>
      configured(
        threads,
        () => whileThreadsAreHeld(threads, () => forEachAlgorithm((algorithm) => algorithm(probeOf(20), {}))),
      ),
    { minThreads: 1 },
  );

  test("is off by default, and where the option overrides configure", async () => {
    const assertOnPool = (ownerWorks?: boolean): Promise<void> =>
      forEachAlgorithm(async (algorithm) => {
        const probe = probeOf(20);
        await algorithm(probe, { ownerWorks });
        assertVisitedOnce(probe);
        assertEquals(valueOf(probe.onOwner), 0);
      });
    await assertOnPool();
    await configured(threads, () => assertOnPool(false));
  }, { minThreads: 1 });

  test("never runs a call, a node's body, or a step with a timeout", (g) =>
    configured(threads, async () => {
      const node = new FunctionNode(g, unlimited, bodies.threadIndex);
      const timeout = 10_000;
      const pending = await whileThreadsAreHeld(threads, async () => {
        const pending = Promise.all([
          run(bodies.threadIndex),
          g.call(node, undefined, node),
          parallelMap([1, 2], bodies.threadIndex, { ...WORKS, timeout }),
          flow([1, 2]).map(bodies.echo).map(bodies.threadIndex, { timeout }).toArray(),
          all(parallelPipeline([1, 2], [{ body: bodies.threadIndex, timeout }])),
        ]);
        assert(await isPending(pending));
        return [pending];
      });
      assertEquals((await pending[0]).flat().map((index) => index > 0), Array(8).fill(true));
    }), { minThreads: 1 });

  test("starts no thread for a short job", () =>
    forEachAlgorithm(async (algorithm) => {
      await coldPool(threads);
      const probe = probeOf(8);
      await algorithm(probe, WORKS);
      assertVisitedOnce(probe);
      assertEquals(threadsStarted(), 0);
    }), COLD);

  test("starts a thread for a long job", () => {
    const { parallelFor, parallelReduce, parallelMap, fold } = algorithms;
    return forEachOf<Algorithm>({ parallelFor, parallelReduce, parallelMap, fold }, async (algorithm) => {
      await coldPool(threads);
      const probe = probeOf(500, { stallMs: 4 });
      let isOver = false;
      const job = algorithm(probe, WORKS).finally(() => isOver = true);
      await eventually(() => isOver || threadsStarted() > 0);
      assert(!isOver && valueOf(probe.onOwner) > 0);
      open(probe.gate);
      await job;
      assertVisitedOnce(probe);
    });
  }, COLD);

  test("has the pool's help with a long job, but no more bodies at once than there are threads", () =>
    forEachAlgorithm(async (algorithm) => {
      const [probe, controller] = [probeOf(4000, { stallMs: 1 }), new AbortController()];
      const job = algorithm(probe, { ...WORKS, signal: controller.signal });
      const onPool = (): number => valueOf(probe.gate.entered) - valueOf(probe.onOwner);
      await eventually(() =>
        valueOf(probe.passed) >= 20 && valueOf(probe.onOwner) >= 2 && (threads < 2 || onPool() >= 2)
      );
      controller.abort();
      open(probe.gate);
      await assertAborts(job);
      assert(valueOf(probe.gate.peak) <= Math.max(1, threads), `${valueOf(probe.gate.peak)} bodies ran at once`);
    }));

  test(
    "overlaps bodies that await, in a job that it began alone",
    () => forEachAlgorithm((algorithm) => assertOverlaps((probe) => algorithm(probe, WORKS))),
    { minThreads: 1, maxThreads: 1 },
  );

  test("keeps to a step's concurrency", async () => {
    for (const conduct of [{ stallMs: 1 }, { awaits: true }]) {
      const data = probeOf(12, conduct);
      const job = parallelMap(range(0, 12), atStep, { ...WORKS, data, concurrency: 1 });
      if (data.awaits) await isPending(job), open(data.gate);
      await job;
      assertEquals(valueOf(data.gate.peak), 1);
    }
  });

  test("stops its job when the pool is shut down", async () => {
    const probe = probeOf(2000, { stallMs: 1 });
    const outcome = assertAborts(algorithms.parallelFor(probe, WORKS));
    await reaches(probe.onOwner);
    await shutdown();
    await outcome;
    assert(probe.visits.includes(0));
  }, { minThreads: 1, maxThreads: 1, ownPool: true });

  test("must be asked for with a boolean", async () => {
    for (const ownerWorks of [1, "true", null] as never[]) {
      assertThrows(() => configure({ threads, ownerWorks }), Error, "ownerWorks must be");
      await assertRejects(() => parallelSort(shuffled(3), { ownerWorks }), Error, "ownerWorks must be");
      await forEachAlgorithm((algorithm) =>
        assertRejects(async () => await algorithm(probeOf(1), { ownerWorks }), Error, "ownerWorks must be")
      );
    }
  });

  onBothSides(test, (test, side) => {
    test("gives the results that the pool gives, in the same order", () =>
      forEachAlgorithm(async (algorithm) => {
        for (const count of [0, 1, 100]) {
          const probe = probeOf(count);
          assertEquals(await algorithm(probe, WORKS, side), await algorithm(probeOf(count), {}));
          assertVisitedOnce(probe);
        }
      }));
  });
});
