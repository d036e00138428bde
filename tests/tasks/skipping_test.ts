import { assertEquals } from "@std/assert";
import { type Flow, flow, type NodeError, range } from "@millrace/flow";
import { sorted } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { forEachOf, inEveryMode } from "./algorithms.ts";
import * as bodies from "./bodies.ts";

suite("A skipped item", (test) => {
  inEveryMode(test, (test, side, options) => {
    const assertOnlyEven = async (
      body: (n: number) => Iterable<unknown> | AsyncIterable<unknown>,
      after: (items: Flow<unknown>) => Flow<unknown>,
    ): Promise<void> => {
      for (const [ordered, retries] of [[true, 0], [false, 0], [true, 1]] as const) {
        const skipped: number[] = [];
        const onError = ({ input }: NodeError<number>): number => skipped.push(input!);
        const items = await after(flow(range(0, 24), { ...options, ordered }).flatMap(side(body), { onError, retries }))
          .toArray() as number[];
        assertEquals(ordered ? items : sorted(items), [...range(0, 24, { step: 2 })].flatMap((n) => [n, n]));
        assertEquals(sorted(skipped), [...range(1, 24, { step: 2 })]);
      }
    };

    test("leaves none of the values that its flatMap had yielded", () =>
      forEachOf({ "a generator": bodies.halfway, "an async generator": bodies.halfwayLater }, async (body) => {
        await assertOnlyEven(body, (items) => items);
        await assertOnlyEven(body, (items) => items.map(side(bodies.echo)));
      }));

    test("leaves nothing, however much it had yielded", async () => {
      assertEquals(
        (await flow([1, 2], options).flatMap(side(bodies.failAfterMuch), { onError() {} }).toArray()).length,
        0,
      );
    });

    if (!side.isThreaded) return;
    test("leaves nothing if its second value cannot be copied", () =>
      forEachOf(
        { "an array": bodies.halfwayUncopyable, "an async generator": bodies.halfwayUncopyableLater },
        (body) => assertOnlyEven(body, (items) => items),
      ));
  });
});
