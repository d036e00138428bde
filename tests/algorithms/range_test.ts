import { assert, assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { parallelFor, parallelReduce } from "@millrace/flow";
import { counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { range, sorted } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import * as bodies from "./bodies.ts";
import { newVisits } from "./bodies.ts";

const add = (a: number, b: number): number => a + b;
const concat = <T>(a: T[], b: T[]): T[] => [...a, ...b];

suite("parallelFor", (test, threads) => {
  onBothSides(test, (test, side) => {
    test("calls a sync or async body once for each index", async () => {
      for (const body of [bodies.mark, bodies.markLater]) {
        for (const length of [1, 2, 63, 257, 10_007]) {
          const visits = newVisits(length + 2);
          await parallelFor(1, length + 1, side(body), { data: visits });
          assertEquals([...visits], [0, ...range(length).map(() => 1), 0]);
        }
      }
    });

    test("keeps to its step, whatever the grain", async () => {
      for (const [step, grain] of [[3, undefined], [7, 1], [7, 5], [2, 5000], [5000, 2]]) {
        const visits = newVisits(1000);
        await parallelFor(5, 999, side(bodies.mark), { data: visits, step, grain });
        assertEquals([...visits], range(1000).map((n) => +(n >= 5 && n < 999 && (n - 5) % step! === 0)));
      }
    });

    test("does nothing with an empty or backward range", async () => {
      const calls = counter();
      for (const last of [3, -3]) await parallelFor(3, last, side(bodies.countThenThrow), { data: calls });
      assertEquals(valueOf(calls), 0);
    });

    test("rejects with what a body threw, and starts no more", async () => {
      const calls = counter();
      const run = () => parallelFor(0, 1e6, side(bodies.countThenThrow), { data: calls });
      const error = await assertRejects(run, RangeError, "no ");
      assertEquals((error as { code?: string }).code, "E_REFUSED");
      assert(valueOf(calls) <= Math.max(1, threads), `${valueOf(calls)} bodies ran`);
    });

    test("rejects with its signal's reason, once running bodies have ended", async () => {
      const [held, abort] = [gate(), new AbortController()];
      const loop = parallelFor(0, 100, side(bodies.wait), { data: held, grain: 50, signal: abort.signal });
      const insideAtEnd = loop.catch((reason) => [reason, valueOf(held.inside)]);
      await reaches(held.entered, 2);
      abort.abort("enough");
      open(held);
      assertEquals([await insideAtEnd, valueOf(held.entered)], [["enough", 0], 2]);
    });

    test("starts nothing if its signal has aborted", async () => {
      const calls = counter();
      const options = { data: calls, signal: AbortSignal.abort(new Error("stop")) };
      await assertRejects(() => parallelFor(0, 9, side(bodies.countThenThrow), options), Error, "stop");
      assertEquals(valueOf(calls), 0);
    });
  });

  test("spreads over every pool thread", async () => {
    const meeting = { arrived: counter(), threads: newVisits(threads) };
    await parallelFor(0, threads, bodies.meet, { data: meeting });
    assertEquals(sorted([...meeting.threads]), range(threads).map((n) => n + 1));
  }, { minThreads: 1 });

  test("handles negative indices, and those beyond 32 bits", async () => {
    for (const first of [-2, 2 ** 40, Number.MAX_SAFE_INTEGER - 4]) {
      const seen: number[] = [];
      await parallelFor(first, first + 4, (index) => seen.push(index));
      assertEquals(sorted(seen), range(4).map((n) => first + n));
    }
  });

  test("refuses bad arguments", async () => {
    for (const step of [0, -1, 0.5]) {
      await assertRejects(() => parallelFor(0, 9, () => {}, { step }), RangeError, "step");
    }
    await assertRejects(() => parallelFor(0, 9, () => {}, { grain: 0 }), RangeError, "grain");
    await assertRejects(() => parallelFor(NaN, 9, () => {}), RangeError, "first");
    await assertRejects(() => parallelFor(0, Infinity, () => {}), RangeError, "last");
    await assertRejects(() => parallelFor(0, 9, undefined as never), TypeError, "body");
  });

  test("names the part of data that a threaded body cannot receive", async () => {
    const run = () => parallelFor(0, 9, bodies.mark, { data: { callback: add } as never });
    const { message } = await assertRejects(run, TypeError, "data.callback");
    assert(!message.includes("data.data"), message);
  });
});

suite("parallelReduce", (test) => {
  onBothSides(test, (test, side) => {
    test("gives what a plain loop gives", async () => {
      for (const [first, last] of [[0, 1], [-50, 7], [3, 1_000_003]]) {
        assertEquals(await parallelReduce(first, last, 0, side(bodies.sum), add), bodies.sum(first, last, 0));
      }
    });

    test("gives the identity for an empty range", async () => {
      assertEquals(await parallelReduce(5, 5, 42, side(bodies.sum), add), 42);
    });

    test("joins from left to right, with an async body and join", async () => {
      const letters = range(2000).join();
      const join = (left: string, right: string) => Promise.resolve(left + right);
      assertEquals(await parallelReduce(0, letters.length, "", side(bodies.spell), join, { data: letters }), letters);
    });

    test("covers the range with disjoint pieces, each with an identity of its own", async () => {
      const identity: number[][] = [];
      const pieces = await parallelReduce(10, 1015, identity, side(bodies.listPieces), concat, { grain: 100 });
      assertEquals(pieces.map(([first]) => first), [10, ...pieces.slice(0, -1).map(([, last]) => last)]);
      assertEquals([pieces.at(-1)![1], identity], [1015, []]);
      assert(pieces.length > 1 && pieces.slice(0, -1).every(([first, last]) => last - first >= 100));
    });

    test("rejects with what the body or the join threw, or its signal's reason", async () => {
      await assertRejects(() => parallelReduce(0, 100, 0, side(bodies.refusePiece), add), RangeError, "no 7");
      await assertRejects(() => parallelReduce(0, 100, 0, side(bodies.sum), () => bodies.refuseSeven(7)), RangeError);
      const signal = AbortSignal.abort(new Error("stop"));
      await assertRejects(() => parallelReduce(0, 100, 0, side(bodies.sum), add, { signal }), Error, "stop");
    });

    test("runs beside other reductions, one of which fails", async () => {
      const failing = assertRejects(() => parallelReduce(0, 100, 0, side(bodies.refusePiece), add), RangeError);
      const sums = await Promise.all(range(20).map((n) => parallelReduce(0, 100 * n, 0, side(bodies.sum), add)));
      assertEquals(sums, range(20).map((n) => bodies.sum(0, 100 * n, 0)));
      await failing;
    });
  });

  test("a closure may accumulate in an instance of a class", async () => {
    class Total {
      value = 0;
    }
    const extend = (first: number, last: number, total: Total): Total =>
      Object.assign(total, { value: bodies.sum(first, last, total.value) });
    const total = await parallelReduce(0, 1000, new Total(), extend, (a, b) => ({ value: a.value + b.value }));
    assertStrictEquals(total.value, 499_500);
  });

  test("names an identity that a threaded body cannot receive", async () => {
    const run = () => parallelReduce(0, 9, new WeakMap() as never, bodies.sum, add);
    const { message } = await assertRejects(run, TypeError, "identity");
    assert(!message.includes("data.identity"), message);
  });

  test("refuses an identity in shared memory, which its pieces would share", async () => {
    const identity = new Float64Array(new SharedArrayBuffer(8));
    const reduction = parallelReduce(0, 100, identity, (_first, _last, sum) => sum, (left) => left);
    await assertRejects(() => reduction, TypeError, "identity holds shared memory");
  });

  test("rejects on an abort in a join, or in its only piece", async () => {
    for (const identity of [0, new WeakMap()]) {
      const controller = new AbortController();
      const { signal } = controller;
      const abort = (): typeof identity => (controller.abort(), identity);
      const body = identity === 0 ? () => identity : abort;
      const error = await assertRejects(() => parallelReduce(0, 100, identity, body, abort, { signal }));
      assertStrictEquals(error, signal.reason);
    }
  });
});
