import { assert, assertEquals, assertInstanceOf, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { flow, type FlowProgress, type NodeError, parallelMap, range, run, toTable } from "@millrace/flow";
import { assertAborts } from "../support/checks.ts";
import { counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import * as bodies from "./bodies.ts";

const upTo = (count: number): number[] => Array.from({ length: count }, (_, n) => n);
const ascending = (a: number, b: number): number => a - b;
const plus = (a: number, b: number): number => a + b;

async function* later(items: Iterable<number>): AsyncGenerator<number> {
  yield* items;
}

suite("A flow's steps and endings", (test, threads) => {
  onBothSides(test, (test, side) => {
    test("give what a plain loop gives, from any source", async () => {
      const items = upTo(3000);
      const expected = items.filter((n) => n % 2 === 0).flatMap((n) => upTo(n % 3).map(() => n * n));
      const stream = (): ReadableStream<number> => flow(items).toStream();
      for (const source of [items, new Set(items), range(0, 3000), () => later(items), stream]) {
        const steps = flow(source).filter(side(bodies.isEven)).flatMap(side(bodies.repeat)).map(side(bodies.square));
        assertEquals(await steps.toArray(), expected);
      }
      const slow = flow(items).filter(side(bodies.isEvenLater)).flatMap(side(bodies.repeatLater), { onError() {} });
      assertEquals(await slow.map(side(bodies.squareLater)).toArray(), expected);
    });

    test("fold every item once", async () => {
      assertEquals(await flow(range(0, 100_000)).fold(0, side(bodies.add), plus), 4_999_950_000);
      assertEquals(await flow(range(0, 5000)).fold(0, side(bodies.addLater), plus), 12_497_500);
      const all = await flow(upTo(5000)).fold([] as number[], side(bodies.gather), (a, b) => a.concat(b));
      assertEquals(all.sort(ascending), upTo(5000));
      assertEquals(await flow(range(0, 0)).fold(42, side(bodies.add), plus), 42);
    });

    test("yield every result before a failure, and then reject with it", async () => {
      const seen: number[] = [];
      const steps = flow(range(0, 9000)).map(side(bodies.failAt), { data: [5000, 5001, 7000] }).batch(7);
      await assertRejects(
        async () => {
          for await (const batch of steps) seen.push(...batch);
        },
        RangeError,
        "No 5000",
      );
      assertEquals(seen, upTo(5000));
    });

    test("skip only the items that fail in a step with onError, in order", async () => {
      const errors: NodeError<number>[] = [];
      const steps = flow(range(0, 4000)).map(side(bodies.square))
        .map(side(bodies.failAt), { name: "picky", data: [0, 9, 9_000_000], onError: (error) => errors.push(error) });
      assertEquals(await steps.toArray(), upTo(4000).filter((n) => ![0, 3, 3000].includes(n)).map((n) => n * n));
      assertEquals(errors.map(({ node, input }) => [node, input]), [["picky", 0], ["picky", 9], ["picky", 9_000_000]]);
      assertInstanceOf(errors[0].cause, RangeError);
      await assertRejects(() => steps.map(side(bodies.failAt), { data: [16] }).toArray(), RangeError, "No 16");
    });

    test("retry one step for one item, and no other", async () => {
      const [before, after, tries] = [counter(), counter(), counter()];
      const results = await flow(range(0, 50)).map(side(bodies.count<number>), { data: before })
        .map(side(bodies.flaky), { data: { tries, times: 2 }, retries: 2 })
        .map(side(bodies.count<number>), { data: after }).toArray();
      assertEquals([results, ...[before, tries, after].map(valueOf)], [upTo(50), 50, 3, 50]);
    });

    test("time one item, and tell onError", async () => {
      const errors: NodeError<number>[] = [];
      const options = { timeout: 300, onError: (error: NodeError<number>) => errors.push(error) };
      assertEquals(await flow(range(0, 20)).map(side(bodies.hangAt7), options).fold(0, bodies.add, plus), 183);
      assertEquals(errors.map(({ input, cause }) => [input, (cause as Error).name]), [[7, "TimeoutError"]]);
    });

    test("keep to a step's concurrency, and reach it", async () => {
      const held = gate();
      const results = parallelMap(upTo(40), side(bodies.heldByPromise), { data: held, concurrency: 11 });
      await reaches(held.entered, 11);
      open(held);
      assertEquals([await results, valueOf(held.peak)], [upTo(40), 11]);
    });

    test("count items for each step in the graph that they are given", async (g) => {
      await flow(range(0, 3000), { graph: g }).filter(side(bodies.isEven), { name: "even" })
        .map(side(bodies.failAt), { name: "picky", data: [2, 2000], onError() {} })
        .forEach(side(bodies.square), { name: "last" });
      assertEquals(
        g.snapshot().nodes.map(({ name, received, completed, failed }) => [name, received, completed, failed]),
        [["even", 3000, 3000, 0], ["picky", 1500, 1498, 2], ["last", 1498, 1498, 0]],
      );
      assertEquals(g.snapshot().edges.map(({ from, to }) => [from, to]), [["even", "picky"], ["picky", "last"]]);
      assertStringIncludes(toTable(g), "picky");
    });

    test("fail, or are cancelled, without harm to that graph", async (g) => {
      const items = flow(range(0, 100), { graph: g });
      await assertRejects(() => items.map(side(bodies.failAt), { data: [5] }).toArray(), RangeError);
      await assertAborts(items.map(side(bodies.cancelAt3)).toArray());
      assertEquals(await items.map(side(bodies.square)).take(3).toArray(), [0, 1, 4]);
    });
  });

  test("pass a class instance between two threaded steps", async () => {
    assertEquals(await flow(range(0, 500)).map(bodies.box).map(bodies.unbox).toArray(), upTo(500));
  });

  test("cannot be told from one item at a time by a source or a body that reuses an object", async () => {
    function* reused<T>(item: T, change: (item: T, n: number) => void, count: number): Generator<T> {
      for (let n = 0; n < count; n++) yield (change(item, n), item);
    }
    const records = upTo(4000).map((n) => ({ n }));
    assertEquals(await parallelMap(reused({ n: 0 }, (item, n) => item.n = n, 4000), bodies.echo), records);
    assertEquals(await parallelMap(range(0, 4000), bodies.intoScratch), records);
    assertEquals(await parallelMap(Array(4000).fill({ n: 0 }), bodies.increment), Array(4000).fill(1));
    const blocks = await parallelMap(reused(new Uint8Array(200_000), (item, n) => item.fill(n), 60), bodies.echo);
    assertEquals(blocks.map((block) => block.at(-1)), upTo(60));
  });

  test("carry values of mixed kinds", async () => {
    const shared = counter();
    const items = upTo(3000).map((n) => [n, `${n}`, { n }, null, [n], undefined, BigInt(n), shared][n % 8]);
    const results = await parallelMap(items, bodies.echo);
    shared[0] = 5;
    assertEquals(results, items);
  });

  test("carry a number that is no small integer among many that are", async () => {
    for (const odd of [-0, 0.5, 2 ** 31, NaN]) {
      const items = upTo(3000).with(2000, odd);
      assertEquals((await parallelMap(items, bodies.echo)).filter((n, i) => !Object.is(n, items[i])), []);
    }
  });

  test("name an item or a result that cannot be copied", async () => {
    await assertRejects(() => parallelMap([1, () => 2], bodies.echo), TypeError, "a function");
    const inputs: number[] = [];
    const results = await parallelMap(upTo(5), bodies.toFunction, { onError: ({ input }) => inputs.push(input) });
    assertEquals([results, inputs], [[0, 1, 2, 4], [3]]);
  });

  test("say which body an unnamed step's error came from", async () => {
    let message = "";
    await parallelMap([1], bodies.failAt, { data: [1], onError: (error) => message = error.message });
    assert(/^Node "map1" failed: No 1 \(in its body, at .*flows[\\/]bodies\.ts:\d+\)$/.test(message), message);
  });

  test("wait for an async onError, and fail if that does", async () => {
    const onError = (): Promise<never> => Promise.reject(new Error("Handler"));
    await assertRejects(() => parallelMap(upTo(5), bodies.failAt, { data: [4], onError }), Error, "Handler");
  });

  test("let later results pass a slow one only if they need not be ordered", async () => {
    const held = gate();
    const seen: number[] = [];
    for await (const n of flow(upTo(2000), { ordered: false }).map(bodies.holdFirst, { data: held })) {
      if (seen.push(n) === 1999) open(held);
    }
    assertEquals([seen.at(-1), seen.sort(ascending)], [0, upTo(2000)]);
  });

  test("run a serial step in the order of the source, however its parts are cut", async () => {
    const seen: number[] = [];
    await flow(range(0, 3000)).map(bodies.echo<number>).forEach(async (n) => {
      if (n % 500 === 499) await new Promise((resolve) => setTimeout(resolve, 6));
      seen.push(n);
    });
    assertEquals(seen, upTo(3000));
  });

  test("send a short batch once its first item has waited", async () => {
    const held = gate();
    async function* stalling(): AsyncGenerator<number> {
      yield* [1, 2, 3, 4];
      await reaches(held.opened);
      yield 5;
    }
    const batches: number[][] = [];
    for await (const batch of flow(stalling).batch(3, { within: 200 })) if (batches.push(batch) === 2) open(held);
    assertEquals(batches, [[1, 2, 3], [4], [5]]);
  });

  test("read a closure's iterable only as far as it is wanted", async () => {
    assertEquals(await flow([5, 6]).flatMap((n) => range(n, Infinity)).take(3).toArray(), [5, 6, 7]);
    await assertRejects(() => flow([1]).flatMap((n) => n as never).toArray(), Error, "iterable");
  });

  test("report progress that ends at the total", async () => {
    for (const [source, total] of [[range(0, 900), 900], [upTo(900), 900], [later(upTo(900)), undefined]] as const) {
      const reports: FlowProgress[] = [];
      await flow(source, { onProgress: (report) => reports.push(report) }).filter(bodies.isEven).forEach(() => {});
      assertEquals(reports.at(-1), { done: 900, total });
    }
  });

  test("report only what has been through the last step", async () => {
    const held = gate();
    const done: number[] = [];
    const onProgress = (report: FlowProgress): void => void (done.push(report.done) && open(held));
    await flow(upTo(10), { onProgress }).map(bodies.square).forEach(bodies.held, { data: held, retries: 1 });
    assertEquals([done[0], done.at(-1)], [0, 10]);
  });

  test("give the same inside a body", async () => {
    assertEquals(await run(bodies.nested, 7), [[[0, 16], [36]], upTo(7), 14]);
  }, { minThreads: 1 });

  test("refuse bad arguments by name", async () => {
    assertThrows(() => flow(5 as never), RangeError, "its source");
    assertThrows(() => flow([], { ordered: "no" as never }), TypeError, "ordered");
    assertThrows(() => flow([]).map(null as never), TypeError, "its body");
    assertThrows(() => flow([1]).map(bodies.square, { retries: -1 }), RangeError, "retries");
    assertThrows(() => flow([1]).map(bodies.square, { data: () => threads }), TypeError, "data");
    assertThrows(() => flow([]).batch(0), RangeError, "size");
    assertThrows(() => flow([]).take(-1), RangeError, "count");
    assertThrows(() => range(0, 1, { step: 0 }), RangeError, "step");
    assertThrows(() => range(0, NaN), RangeError, "last");
    await assertRejects(() => flow([1]).fold(0, bodies.add), TypeError, "merge");
  });

  test("count through a range as its iterator does", async () => {
    assertEquals([...range(1, 2, { step: 0.25 })], [1, 1.25, 1.5, 1.75]);
    assertEquals([...range(3, 3)], []);
    for (const step of [0.1, 0.3, 7]) {
      const numbers = range(-2, 700.1, { step });
      assert([...numbers].at(-1)! < 700.1 && [...numbers].at(-1)! + step >= 700.1 - 1e-9);
      assertEquals(await parallelMap(numbers, bodies.echo), [...numbers]);
    }
  });
});
