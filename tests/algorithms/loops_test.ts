import { Buffer } from "node:buffer";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { parallelFor, parallelForRange, parallelReduce, parallelScan, parallelSort, run } from "@millrace/flow";
import { Message } from "../../src/memory/message.ts";
import { Word } from "../../src/memory/struct.ts";
import { openGraphs } from "../../src/owner/core.ts";
import { defineLate, negate } from "../faults/modules/conditional.ts";
import { gate, open, reaches } from "../support/gates.ts";
import { range } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import * as bodies from "./loop_bodies.ts";

const counters = (length: number): Int32Array => new Int32Array(new SharedArrayBuffer(4 * length));

suite("Loops, one after another and at once", (test, threads) => {
  onBothSides(test, (test, side) => {
    test("each have their own range and data, and leave few graphs open", async () => {
      const [sums, expected] = [counters(300), new Int32Array(300)];
      const graphs = openGraphs.size;
      for (const by of range(300)) {
        await parallelFor(by >> 1, by, side(bodies.addTo), { data: { sums, by } });
        for (let index = by >> 1; index < by; index++) expected[index] += by;
      }
      assertEquals([...sums], [...expected]);
      assert(openGraphs.size - graphs <= 8, `${openGraphs.size - graphs} graphs are open`);
    });

    test("keep apart", async () => {
      const all = range(50).map(() => counters(2000));
      await Promise.all(all.map((sums, by) => parallelFor(0, 2000, side(bodies.addTo), { data: { sums, by } })));
      assertEquals(all.map((sums) => [...new Set(sums)]), range(50).map((by) => [by]));
    });

    test("visit each index of an async body once, with any grain", async () => {
      for (const grain of [undefined, 7]) {
        const marks = counters(3001);
        await parallelFor(0, 3001, side(bodies.markLater), { grain, data: marks });
        assertEquals(new Set(marks), new Set([1]));
      }
    });

    test("by parallelForRange cover the range once, in pieces of at least the grain", async () => {
      for (const grain of [undefined, 1, 97, 10 ** 6]) {
        const marks = counters(200_003);
        await parallelForRange(0, marks.length, side(bodies.markPiece), { grain, data: { marks, least: grain ?? 1 } });
        assertEquals(new Set(marks), new Set([1]));
      }
      const tooFine = { data: { marks: counters(9), least: 5 } };
      await assertRejects(() => parallelForRange(0, 9, side(bodies.markPiece), tooFine), Error, "A piece of 1");
    });

    test("by parallelScan give each index its prefix once, and the total", async () => {
      for (const [count, grain] of [[0], [1], [10_000], [10_000, 333], [10, 50]]) {
        const sums = new Float64Array(new SharedArrayBuffer(8 * count));
        const total = await parallelScan(5, 5 + count, 0, side(bodies.runningSums), (a, b) => a + b, {
          grain,
          data: sums,
        });
        let sum = 0;
        assertEquals([[...sums], total], [range(count).map((index) => sum += index + 5), sum]);
      }
      const extend = (left: number[], right: number[]): number[] => (left.push(...right), left);
      assertEquals(await parallelScan(0, 500, [] as number[], side(bodies.spell), extend), range(500));
    });
  });

  test("stays within a range that is wider than the safe integers", async () => {
    const seen: number[] = [];
    const [end, step] = [Number.MAX_SAFE_INTEGER, 2 ** 52 + 1];
    await parallelFor(-end, end, (index) => void seen.push(index), { step, grain: 4 });
    assertEquals(seen.length, 4);
  });

  test("spread slow indices over the threads, however quick the last loop was", async () => {
    await parallelFor(0, 1_000_000, bodies.blockIfAsked);
    const held = gate();
    const loop = parallelFor(0, threads, bodies.blockIfAsked, { data: held });
    await reaches(held.entered, threads);
    open(held);
    await loop;
  }, { minThreads: 2 });

  test("cover a range of more indices than a word can count", async () => {
    const total = new BigInt64Array(new SharedArrayBuffer(8));
    await parallelForRange(0, 2 ** 38, bodies.measure, { data: total });
    assertEquals(total[0], 2n ** 38n);
  });

  test("leave the heap sound when a piece is taken back before it has started", async () => {
    // Its module is there already, so no stall check comes between the claim and the failure.
    await run(negate, 1).catch(() => {});
    await assertRejects(() => parallelFor(0, 1000, defineLate()), Error, "unconditionally");
    assertEquals([...Word.at.subarray(0, Message.words)], range(Message.words).fill(0));
  }, { minThreads: 1, maxThreads: 1, batchSize: 64 });

  test("give the same inside a body as on the owner, to the last bit", async () => {
    assertEquals(await run(bodies.inexact), await bodies.inexact());
  }, { batchSize: 64 });

  test("keep the size of a reduction's pieces, though its first and smallest finish late", async () => {
    const data = { early: gate(), late: gate(), lateFrom: 500_000 };
    const reduced = parallelReduce(0, 4_000_000, [], bodies.listPiece, (a, b) => [...a, ...b], { data });
    await reaches(data.late.entered, threads - 2);
    open(data.early);
    await reaches(data.late.entered, threads);
    open(data.late);
    const held = (await reduced).filter(([first]) => first >= data.lateFrom).slice(0, threads);
    const sizes = held.map(([first, last]) => last - first);
    assertEquals(sizes, range(threads).fill(sizes[0]));
  }, { minThreads: 3, maxThreads: 8 });
});

suite("parallelSort", (test) => {
  const LENGTH = 150_000;
  const noise = (index: number): number => Math.imul(index + 1, 0x9e3779b1) ^ index << 7;
  const odd = [NaN, 0, -0, Infinity, -Infinity, 1.5];
  const shapes: Record<string, (index: number) => number> = {
    noise,
    falling: (index) => -index,
    equal: () => 7,
    "NaN and zeros": (index) => odd[(noise(index) >>> 8) % 6],
    "mostly NaN": (index) => index % 50 === 0 ? noise(index) : NaN,
    "zeros alone": (index) => noise(index) & 256 ? 0 : -0,
  };

  test("sorts as the array's own sort does, in shared memory or not, and nothing around it", async () => {
    for (const Memory of [ArrayBuffer, SharedArrayBuffer]) {
      for (const [name, valueAt] of Object.entries(shapes)) {
        const all = new Float64Array(new Memory(8 * (LENGTH + 2)));
        all.forEach((_, index) => all[index] = valueAt(index));
        const expected = all.slice();
        expected.subarray(1, -1).sort();
        await parallelSort(all.subarray(1, -1));
        assert(all.every((value, index) => Object.is(value, expected[index])), name);
      }
    }
  });

  test("takes any type of typed array, and nothing else", async () => {
    const values = range(LENGTH).map(noise);
    for (
      const array of [
        Int8Array.from(values),
        Uint32Array.from(values),
        Buffer.from(values),
        BigInt64Array.from(values, BigInt),
      ]
    ) {
      const expected = [...array].sort((a, b) => a < b ? -1 : +(a > b));
      await parallelSort(array);
      assert(expected.every((value, index) => value === array[index]), array.constructor.name);
    }
    await assertRejects(() => parallelSort([2, 1] as never), TypeError, "a typed array");
    await assertRejects(() => parallelSort(new Int8Array(1), { signal: AbortSignal.abort() }), DOMException);
  });
});
