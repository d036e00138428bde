import { assert, assertEquals, assertRejects } from "@std/assert";
import {
  type Flow,
  flow,
  parallelFor,
  parallelForEach,
  parallelMap,
  parallelPipeline,
  parallelReduce,
  range,
  run,
} from "@millrace/flow";
import { nextTurn } from "../../src/runtime/host.ts";
import { bump, counter, reaches, valueOf } from "../support/gates.ts";
import { suite } from "../support/harness.ts";
import { eventually, isPending } from "../support/waits.ts";
import { all, forEachOf, inEveryMode, plus, whileThreadsAreHeld, withAndWithoutOwner } from "./algorithms.ts";
import * as bodies from "./bodies.ts";

/** A flow may read an eighth of the heap ahead. It gets as much again for the pieces that are under way. */
const SMALL_HEAP = { memory: 16 * 2 ** 20 };
const ITEM_BYTES = 2 ** 16;
const MOST_AHEAD = 2 * SMALL_HEAP.memory / 8 / ITEM_BYTES;

const SHAPES: Record<string, (n: number) => unknown> = {
  "nested objects": () => ({ a: { b: [{ c: { bytes: new Uint8Array(ITEM_BYTES) } }] } }),
  "batches": () => Array.from({ length: 16 }, () => ({ bytes: new Uint8Array(ITEM_BYTES / 16) })),
  "Maps": () => new Map([["key", new Set([new ArrayBuffer(ITEM_BYTES)])]]),
  "strings": (n) => ({ text: `${n}`.padEnd(ITEM_BYTES) }),
};

/** Returns once `made` has stood still for a few calls on the pool. It fails as soon as too much has been made. */
async function assertComesToRest(made: () => number, consumed: number): Promise<void> {
  for (let calm = 0, last = -1; calm < 3; last = made(), await run(bodies.square, 0), await nextTurn()) {
    assert(made() - consumed <= MOST_AHEAD, `${made() - consumed} large items were ahead of the consumer`);
    calm = made() === last ? calm + 1 : 0;
  }
}

/** Consumes `small` items and then some large ones, with pauses. `made` counts the large ones. */
async function assertBounded(items: AsyncIterable<unknown>, made: () => number, small = 0): Promise<void> {
  let consumed = -small;
  for await (const _ of items) {
    if (++consumed === 0 || consumed === 40) await assertComesToRest(made, consumed);
    if (consumed === 40) return;
  }
  throw new Error("The items ended early");
}

function springOf(bytes: number): bodies.Spring {
  return { bytes, made: counter(), begun: counter(), closed: counter() };
}

suite("A flow's read-ahead", (test, threads) => {
  inEveryMode(test, (test, side, options) => {
    const chains: Record<string, (items: Iterable<unknown>) => AsyncIterable<unknown>> = {
      "a step": (items) => flow(items, options).map(side(bodies.echo)),
      "an async step": (items) =>
        flow(items, { ...options, ordered: false }).map(side(bodies.echoLater), { concurrency: Infinity }),
      "a closure between steps": (items) =>
        flow(items, options).map(side(bodies.echo)).filter(() => true).map(side(bodies.echo)),
    };
    const assertSourceBounded = (
      chain: typeof chains[string],
      make: (n: number) => unknown,
      small = 0,
    ): Promise<void> => {
      let made = 0;
      function* items(): Generator<unknown> {
        yield* range(0, small);
        while (made < 20 * MOST_AHEAD) yield make(made++);
      }
      return assertBounded(chain(items()), () => made, small);
    };

    test("is bounded in bytes, whatever the items hold and however their sizes change", async () => {
      await forEachOf(chains, async (chain, name) => {
        const shapes = name === "a step" ? SHAPES : { "nested objects": SHAPES["nested objects"] };
        await forEachOf(shapes, (make) => assertSourceBounded(chain, make));
        await forEachOf({ "items that turn large": SHAPES.batches }, (make) => assertSourceBounded(chain, make, 1000));
      });
      await forEachOf({ "large results": 0, "results that turn large": 1000 }, (from) => {
        const data = { from, bytes: ITEM_BYTES, made: counter() };
        const results = flow(range(0, from + 20 * MOST_AHEAD), options).map(side(bodies.swell), { data });
        return assertBounded(results, () => valueOf(data.made), from);
      });
    }, SMALL_HEAP);
  });

  withAndWithoutOwner(test, (test, options) => {
    const forEachGenerator = (
      check: (spread: (springs: bodies.Spring[]) => Flow<{ n: number }>) => unknown,
    ): Promise<void> =>
      forEachOf(
        { "a generator": bodies.endless, "an async generator": bodies.endlessLater },
        (body) =>
          forEachOf<(springs: bodies.Spring[]) => Flow<{ n: number }>>({
            "order": (springs) => flow(springs, options).flatMap(body),
            "no order": (springs) => flow(springs, { ...options, ordered: false }).flatMap(body),
            "later steps": (springs) =>
              flow(springs, options).flatMap(body).filter(bodies.echo).map(bodies.echoLater<{ n: number }>),
          }, check),
      );
    const allClosed = ({ begun, closed }: bodies.Spring): Promise<void> =>
      eventually(() => valueOf(closed) === valueOf(begun));

    test(
      "holds back endless threaded flatMaps, whose finally blocks run when the consumer leaves",
      () =>
        forEachGenerator(async (spread) => {
          const spring = springOf(ITEM_BYTES);
          await assertBounded(spread([spring, spring, spring]), () => valueOf(spring.made));
          await allClosed(spring);
        }),
      SMALL_HEAP,
    );

    test("keeps the order of an endless threaded flatMap, and closes it on take and on a later failure", () =>
      forEachGenerator(async (spread) => {
        const spring = springOf(0);
        assertEquals((await spread([spring]).take(200).toArray()).map(({ n }) => n), [...range(0, 200)]);
        await reaches(spring.closed, 1);
        await assertRejects(() => spread([spring]).forEach(bodies.refuse), RangeError, "Refused");
        await reaches(spring.closed, 2);
      }));

    const assertInStep = async (
      body: typeof bodies.inStep | typeof bodies.inStepLater,
      count: number,
    ): Promise<void> => {
      for (const ordered of [true, false]) {
        const [alone, fused] = [counter(), counter()];
        for await (const _ of flow([alone], { ...options, ordered }).flatMap(body)) bump(alone);
        for await (const _ of flow([fused], { ...options, ordered }).flatMap(body).map(bodies.square)) bump(fused);
        assertEquals([valueOf(alone), valueOf(fused)], [count, count]);
      }
    };

    test("does not keep a value of a threaded flatMap until its async generator makes the next", () =>
      assertInStep(bodies.inStepLater, 40));

    // This generator would block an owner that ran it.
    if (!options.ownerWorks) {
      test(
        "does not keep the first values of a threaded flatMap until its generator makes more",
        () => assertInStep(bodies.inStep, 5),
        { minThreads: 1 },
      );
    }

    test("makes new flows and loops wait while the heap is full", async () => {
      const data = new Uint8Array(2 ** 18);
      // A call with settings of its own needs a new node.
      let priority = 0;
      const jobs: (() => Promise<unknown>)[] = [
        () => parallelMap([data, data], bodies.lengthOf, options),
        () => parallelMap([[1]], bodies.lengthOf, { ...options, data }),
        () => run(bodies.lengthOf, data, { priority: priority++ }),
        () => parallelForEach([data], bodies.lengthOf, options),
        () => all(parallelPipeline([data], [bodies.echo<Uint8Array>, bodies.lengthOf], options)),
        () => parallelFor(0, 4, bodies.lengthOfData, { ...options, data }),
        () => parallelReduce(0, 4, 0, bodies.addLengths, plus, { ...options, data }),
        () => flow([data], options).map(bodies.lengthOf).fold(0, bodies.add, plus),
      ];
      const expected = await Promise.all(jobs.map((job) => job()));
      const [outcomes] = await whileThreadsAreHeld(threads, async () => {
        const calls = Promise.all(Array.from({ length: 24 }, () => run(bodies.lengthOf, data)));
        const outcomes = Promise.all(Array.from({ length: 10 }, () => Promise.all(jobs.map((job) => job()))));
        const both = Promise.all([outcomes, calls]);
        await isPending(both);
        return [both];
      });
      assertEquals((await outcomes)[0], Array(10).fill(expected));
    }, { memory: 4 * 2 ** 20 });
  });
});
