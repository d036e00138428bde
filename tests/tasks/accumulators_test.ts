import { assert, assertEquals } from "@std/assert";
import { type Flow, flow, parallelMap, parallelReduce, parallelScan, range, run } from "@millrace/flow";
import { suite } from "../support/harness.ts";
import { forEachOf, inEveryMode, plus, withAndWithoutOwner } from "./algorithms.ts";
import * as bodies from "./bodies.ts";

suite("An accumulator", (test, threads) => {
  withAndWithoutOwner(test, (test, options) => {
    const assertFewMerges = async (items: Flow<number>, count: number): Promise<void> => {
      let merges = 0;
      const bins = await items.fold(new Float64Array(1000), bodies.tally, (left, right) => {
        merges++;
        return left.map((value, bin) => value + right[bin]);
      });
      assertEquals(bins.reduce(plus), count);
      assert(merges <= threads + 1, `${count} items took ${merges} merges`);
    };
    const numbers = (): Flow<number> => flow(range(0, 150), options);

    test("of a fold is merged about once for each thread, whatever step comes before", () =>
      forEachOf({
        "no step": numbers(),
        "an async step": numbers().map(bodies.echoLater<number>),
        "retries": numbers().map(bodies.square, { retries: 1 }),
        "a timeout": numbers().map(bodies.square, { timeout: 10_000 }),
        "concurrency": numbers().map(bodies.square, { concurrency: 2 }),
        "a closure": numbers().map((n) => n),
      }, (items) => assertFewMerges(items, 150)));

    test("of a fold is merged no more often beside calls, flows and another fold", async () => {
      let isOver = false;
      const repeat = async (job: () => Promise<unknown>): Promise<void> => {
        while (!isOver) await job();
      };
      const others = [repeat(() => run(bodies.square, 2)), repeat(() => parallelMap([1, 2], bodies.square))];
      const fold = (): Promise<void> => assertFewMerges(flow(range(0, 40), options).map(bodies.slowEcho), 40);
      try {
        await Promise.all([fold(), fold()]);
      } finally {
        isOver = true;
        await Promise.all(others);
      }
    });
  });

  inEveryMode(test, (test, side, options) => {
    test("that is an object makes few pieces of a reduction or a scan, and the same ones each time", () =>
      forEachOf(
        { parallelReduce, parallelScan },
        (algorithm) =>
          forEachOf({ "80 numbers": 80, "128 KiB": 2 ** 14 }, async (length) => {
            const identity: bodies.Pieces = { starts: [], ballast: new Float64Array(length) };
            const join = (left: bodies.Pieces, right: bodies.Pieces) => (left.starts.push(...right.starts), left);
            const starts = async (): Promise<number[]> =>
              (await algorithm(0, 10_000, identity, side(bodies.notePiece), join, options)).starts;
            const first = await starts();
            assert(first.length <= 8 * Math.max(1, threads), `There were ${first.length} pieces`);
            assertEquals([await starts(), await starts()], [first, first]);
          }),
      ));
  });
});
