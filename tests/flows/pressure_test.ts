import { assert, assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { flow, parallelForEach, parallelMap, parallelPipeline, range } from "@millrace/flow";
import { assertAborts } from "../support/checks.ts";
import { counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import { eventually, isPending } from "../support/waits.ts";
import * as bodies from "./bodies.ts";

const plus = (a: number, b: number): number => a + b;

/** An endless source that knows how far it was read, and whether it was closed. */
function endless(item?: number): { read: number; isClosed: boolean; items: Generator<number> } {
  const state = { read: 0, isClosed: false };
  function* items(): Generator<number> {
    try {
      while (++state.read) yield item ?? state.read - 1;
    } finally {
      state.isClosed = true;
    }
  }
  return Object.assign(state, { items: items() });
}

suite("A flow's reading and stopping", (test, threads) => {
  onBothSides(test, (test, side) => {
    test("reads nothing before it is asked, and little ahead of a consumer that has stopped", async (g) => {
      const source = endless();
      const stream = flow(source.items, { graph: g }).map(side(bodies.square)).toStream();
      await isPending(g.waitForAll());
      assertEquals(source.read, 0);
      const reader = stream.getReader();
      for (let n = 0; n < 10; n++) assertEquals((await reader.read()).value, n * n);
      await g.waitForAll();
      assert(source.read <= 200 * (threads + 1), `${source.read} items were read`);
      await reader.cancel();
      assert(source.isClosed);
    });

    test("closes its source on take, break and failure", async () => {
      const [taken, left, failed] = [endless(), endless(), endless()];
      assertEquals(await flow(taken.items).map(side(bodies.failAt), { data: [3] }).take(3).toArray(), [0, 1, 2]);
      for await (const n of flow(left.items).map(side(bodies.square))) if (n > 100) break;
      await assertRejects(() => flow(failed.items).forEach(side(bodies.failAt), { data: [700] }), RangeError);
      assertEquals([taken, left, failed].map(({ isClosed }) => isClosed), [true, true, true]);
    });

    test("rejects with the signal's reason, and aborts the signals of its bodies and its source", async () => {
      const [controller, phases, reason] = [new AbortController(), counter(), new Error("Enough")];
      let sourceSignal: AbortSignal | undefined;
      const results = parallelMap(
        async function* ({ signal }) {
          sourceSignal = signal;
          yield phases;
          await new Promise(() => {});
        },
        side(bodies.untilAborted),
        { signal: controller.signal },
      );
      await reaches(phases);
      controller.abort(reason);
      assertStrictEquals(await assertRejects(() => results), reason);
      assert(sourceSignal!.aborted);
      await reaches(phases, 2);
    });

    test("yields what came before a source's failure", async () => {
      function* failing(): Generator<number> {
        yield* range(0, 500);
        throw new SyntaxError("Source");
      }
      let count = 0;
      await assertRejects(() => flow(failing).map(side(bodies.square)).forEach(() => count++), SyntaxError, "Source");
      assertEquals(count, 500);
    });

    test("hands on an item without waiting for the source's next", async () => {
      const held = gate();
      async function* inTurns(): AsyncGenerator<number> {
        for (let n = 0; n < 300; n++) yield (await reaches(held.opened, n), n);
      }
      await flow(inTurns).map(side(bodies.square)).forEach(() => open(held, 1));
      assertEquals(valueOf(held.opened), 300);
    });

    test("lets timers run, however endless its source", async () => {
      for (const source of [range(0, Infinity), endless().items]) {
        const signal = AbortSignal.timeout(20);
        await assertRejects(() => flow(source, { signal }).map(side(bodies.square)).forEach(() => {}), DOMException);
      }
      await assertRejects(() => flow(range(0, Infinity), { signal: AbortSignal.timeout(5) }).batch(1e6).toArray());
    });
  });

  test("is bounded in bytes, whether its items or its results are large", async (g) => {
    const source = endless(8 * 2 ** 20);
    const results = flow(source.items, { graph: g }).map(bodies.bytesOf)[Symbol.asyncIterator]();
    for (let n = 0; n < 30; n++) await results.next();
    await g.waitForAll();
    assert(source.read <= 30 + 6, `${source.read} items were read`);
    await results.return!();
    let read = 0;
    const large = flow(function* () {
      for (;; read++) yield new Uint8Array(8 * 2 ** 20);
    }, { graph: g }).map(bodies.echo, { retries: 1 })[Symbol.asyncIterator]();
    await large.next();
    await g.waitForAll();
    assert(read <= 12, `${read} items were read`);
    await large.return!();
  });

  test("ends when its stream is cancelled, or its graph is, while the source is silent", async (g) => {
    const silent = (): ReadableStream<number> => new ReadableStream();
    const reader = flow(silent).map(bodies.square).toStream().getReader();
    const read = reader.read();
    assert(await isPending(read));
    await reader.cancel();
    assert((await read).done);
    const results = flow(silent, { graph: g }).map(bodies.square).toArray();
    g.cancel();
    await assertAborts(results);
  });

  test("puts a few slow items on every thread", async () => {
    for (const source of [range(0, threads), [...range(0, threads)]]) {
      const held = gate();
      const results = parallelMap(source, bodies.blocked, { data: held });
      await reaches(held.entered, threads);
      open(held);
      assertEquals((await results).length, threads);
    }
  }, { minThreads: 1 });

  test("shares out a part whose items turn slow", async () => {
    for (const source of [range(0, 20_100), [...range(0, 20_100)]]) {
      const seen = new Int32Array(new SharedArrayBuffer(4 * (threads + 1)));
      const sum = await flow(source).map(bodies.slowTail, { data: { from: 20_000, seen, threads } }).fold(
        0,
        bodies.add,
        plus,
      );
      assertEquals([sum, seen.filter(Boolean).length], [201_994_950, threads]);
    }
  }, { minThreads: 2 });

  test("overlaps many bodies that wait", async () => {
    for (const body of [bodies.held, bodies.heldByPromise]) {
      const held = gate();
      const results = parallelMap(range(0, 100), body, { data: held });
      await reaches(held.entered, 100);
      open(held);
      assertEquals(await results, [...range(0, 100)]);
    }
  });

  test("rejects when a thread dies, unless the step has retries", async () => {
    await assertRejects(
      () => flow(range(0, 90_000)).map(bodies.dieAt, { data: 80_000 }).fold(0, bodies.add, plus),
      Error,
      "died",
    );
    const data = { tries: counter(), times: 1, dies: true };
    const sum = await flow(range(0, 100)).map(bodies.flaky, { data, retries: 1 }).fold(0, bodies.add, plus);
    assertEquals([sum, valueOf(data.tries)], [4950, 2]);
  }, { minThreads: 1, ownPool: true });

  test("keeps a fold's accumulator when another job kills the thread that held it", async (g) => {
    async function* items(): AsyncGenerator<number> {
      yield 1;
      await eventually(() => g.snapshot().nodes[0].completed === 1);
      await assertRejects(() => parallelMap([0], bodies.dieAt, { data: 0 }), Error, "died");
      yield 2;
    }
    assertEquals(await flow(items, { graph: g }).fold(0, bodies.add, plus), 3);
  }, { minThreads: 1, maxThreads: 1, ownPool: true });

  test("serves parallelForEach and parallelPipeline with a range", async () => {
    await parallelForEach(range(0, 4097), bodies.halve);
    await assertRejects(() => parallelForEach(range(8190, 8200, { step: 2 }), bodies.halve), Error, "Too far");
    const seen: number[] = [];
    const stages = [bodies.box, bodies.unbox, { body: (n: number) => seen.push(n), mode: "serialInOrder" }] as const;
    let last = 0;
    for await (last of parallelPipeline(range(0, 2000), stages));
    assertEquals([last, seen], [2000, [...range(0, 2000)]]);
  });

  test("gives a pipeline's stage its data, retries and timeout", async () => {
    for (const source of [range(6, 9), [6, 7, 8]]) {
      const results: number[] = [];
      const flaky = { body: bodies.flaky, data: { tries: counter(), times: 1 }, retries: 1 };
      for await (const n of parallelPipeline(source, [flaky, { body: bodies.scale, data: 2 }, String, parseInt])) {
        results.push(n);
      }
      assertEquals(results, [12, 14, 16]);
      const timed = parallelPipeline(source, [{ body: bodies.hangAt7, timeout: 300 }]);
      assertEquals((await timed.next()).value, 6);
      await assertRejects(() => timed.next(), DOMException, "timeout");
    }
  });
});
