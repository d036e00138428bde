import { assert, assertEquals, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { NodeError, parallelPipeline } from "@millrace/flow";
import { counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { range, sorted } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { runScript } from "../support/run.ts";
import { onBothSides } from "../support/sides.ts";
import * as bodies from "./bodies.ts";
import { endless } from "./sources.ts";

const LONGER_THAN_CLOSE_WAITS_MS = 1500;

suite("parallelPipeline", (test) => {
  onBothSides(test, (test, side) => {
    test("yields results in the order of the source, with any number of tokens", async () => {
      const stages = [bodies.double, side(bodies.stringifyUnevenly), (text: string) => `${text}!`] as const;
      for (const tokens of [1, 3, undefined, 1000]) {
        const results: string[] = await Array.fromAsync(parallelPipeline(range(200), stages, { tokens }));
        assertEquals(results, range(200).map((n) => `${2 * n}!`));
      }
    });

    test("overlaps a parallel stage, and still keeps the order", async () => {
      const shared = gate();
      const items = [true, false].map((isFirst) => ({ isFirst, gate: shared }));
      assertEquals(await Array.fromAsync(parallelPipeline(items, [side(bodies.overtake)])), [true, false]);
    });

    for (const mode of ["serialInOrder", "serialOutOfOrder"] as const) {
      test(`runs a ${mode} stage one item at a time`, async () => {
        const watched = gate();
        const stages = [{ body: side(bodies.takeTurn), mode }];
        const turns = await Array.fromAsync(parallelPipeline(range(300).map(() => watched), stages)) as number[];
        assertEquals(mode === "serialInOrder" ? turns : sorted(turns), range(300).map((n) => n + 1));
        assertEquals(valueOf(watched.peak), 1);
      });
    }

    test("has as many items in flight as it has tokens", async () => {
      const held = gate();
      const results = Array.fromAsync(
        parallelPipeline(range(40).map(() => held), [side(bodies.passGate)], { tokens: 5 }),
      );
      await reaches(held.entered, 5);
      open(held);
      assertEquals([(await results).length, valueOf(held.peak)], [40, 5]);
    });

    test("reads no more than its tokens ahead of the consumer, and closes the source when the loop is left", async () => {
      const source = endless((n) => n);
      let consumed = 0;
      for await (const result of parallelPipeline(source.items, [side(bodies.double)], { tokens: 4 })) {
        assertEquals(result, 2 * consumed);
        assert(source.read <= consumed + 4, `it read ${source.read} for ${consumed}`);
        if (++consumed === 200) break;
      }
      assert(source.isClosed);
    });

    test("throws what a stage threw, and yields nothing from beyond the failed item", async () => {
      const source = endless((n) => n);
      const seen: number[] = [];
      const consume = async () => {
        for await (const n of parallelPipeline(source.items, [side(bodies.refuseSeven)])) seen.push(n);
      };
      await assertRejects(consume, RangeError, "no 7");
      assertEquals(seen, range(Math.min(7, seen.length)));
      assert(source.isClosed);
    });

    test("does not yield a result that was ready before an earlier item failed", async () => {
      const done = counter();
      const seen: unknown[] = [];
      const consume = async () => {
        const items = [1, 2].map((n) => ({ n, done }));
        for await (const n of parallelPipeline(items, [side(bodies.failBeforeNext)])) seen.push(n);
      };
      await assertRejects(consume, RangeError, "no 1");
      assertEquals(seen, []);
    });

    test("throws what the source threw", async () => {
      const results = parallelPipeline(endless(bodies.refuseSeven).items, [side(bodies.double)]);
      await assertRejects(() => Array.fromAsync(results), RangeError, "no 7");
    });

    test("throws its signal's reason, and yields nothing more", async () => {
      const abort = new AbortController();
      const results = parallelPipeline(endless((n) => n).items, [side(bodies.double)], { signal: abort.signal });
      assertEquals((await results.next()).value, 0);
      abort.abort(new Error("enough"));
      await assertRejects(() => results.next(), Error, "enough");
    });
  });

  test("keeps the order of many cheap items", async () => {
    const stages = [bodies.double, { body: bodies.double, mode: "serialInOrder" }, bodies.double] as const;
    const results = await Array.fromAsync(parallelPipeline(range(5000), stages, { tokens: 256 }));
    assertEquals(results, range(5000).map((n) => 8 * n));
  });

  test("yields the items themselves with no stages, and nothing with no items", async () => {
    assertEquals(await Array.fromAsync(parallelPipeline([1, undefined], [])), [1, undefined]);
    assertEquals(await Array.fromAsync(parallelPipeline([], [bodies.double])), []);
  });

  test("yields each result without waiting for the source's next item", async () => {
    const held = gate();
    async function* talk(): AsyncGenerator<number> {
      yield 1;
      await reaches(held.opened);
      yield 2;
    }
    const results = parallelPipeline(talk, [bodies.double]);
    assertEquals((await results.next()).value, 2);
    open(held);
    assertEquals(await Array.fromAsync(results), [4]);
  });

  test("leaving the loop waits for a slow stage, rather than replace its thread", async () => {
    const [quick, slow] = [gate(), gate()];
    open(quick);
    for await (const _ of parallelPipeline([quick, slow], [bodies.passGate])) {
      await reaches(slow.entered);
      setTimeout(() => open(slow), LONGER_THAN_CLOSE_WAITS_MS);
      break;
    }
    assertEquals(valueOf(slow.inside), 0);
  }, { minThreads: 2, maxThreads: 2 });

  test("one that is dropped halfway does not keep the process alive", async () => {
    const outcome = await runScript(new URL("dropped_pipeline.ts", import.meta.url));
    assertEquals(outcome, { code: 0, stdout: "2\n", stderr: "" });
  }, { maxThreads: 0 });

  test("refuses bad arguments at once", () => {
    assertThrows(() => parallelPipeline([1], [], { tokens: 0 }), RangeError, "tokens");
    assertThrows(() => parallelPipeline({} as never, []), TypeError, "source");
    assertThrows(() => parallelPipeline([1], bodies.double as never), TypeError, "stages");
    assertThrows(() => parallelPipeline([1], [bodies.double, null as never]), TypeError, "stages[1]");
    assertThrows(() => parallelPipeline([1], [{ body: bodies.double, mode: "serial" as never }]), TypeError, "mode");
  });

  test("throws a NodeError from its source as it is", async () => {
    const failure = new NodeError("upstream", new Error("cause"));
    const source = new ReadableStream<number>({ pull: (controller) => controller.error(failure) });
    assertStrictEquals(await assertRejects(() => parallelPipeline(source, []).next()), failure);
  });
});
