import { assert, assertEquals, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { FunctionNode, NodeError, threadBuckets, unlimited } from "@millrace/flow";
import { gate, open, reaches } from "../support/gates.ts";
import { range } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import * as bodies from "./bodies.ts";
import { histogram, narrow, wide } from "./bodies.ts";
import { bodyThreads, runOnce } from "./every_thread.ts";

const CACHE_LINE_BYTES = 64;
/** A bucket lasts as long as its pool. */
const ownPool = true;

const counts = (): number[] => [...histogram.combine((a, b) => a.map((count, bin) => count + b[bin]))];

suite("threadBuckets", (test, threads) => {
  test("has no bucket until a thread asks, and then combines to zeros", () => {
    assertEquals([histogram.values(), counts(), histogram.values()], [[], [0, 0, 0, 0], []]);
  });

  test("gives each thread one bucket, which loses no count and which clear zeroes", async (g) => {
    assertEquals(await bodies.tallyEverywhere(g, 1), range(bodyThreads()).map(() => 1));
    assertEquals(await bodies.tallyEverywhere(g, 1), range(bodyThreads()).map(() => 2));
    assertEquals(histogram.values().map((bucket) => [...bucket]), range(bodyThreads()).map(() => [0, 2, 0, 0]));
    assertEquals(await runOnce(g, bodies.countBuckets, undefined), bodyThreads());

    histogram.clear();
    for (const body of [bodies.tally, (n: number) => bodies.tally(n)]) {
      range(20_000).forEach(new FunctionNode(g, unlimited, body).tryPut);
    }
    await g.waitForAll();
    assertEquals([counts(), histogram.values().length], [[10_000, 10_000, 10_000, 10_000], threads + 1]);
  }, { ownPool });

  test("is read and written in place while a body runs", async (g) => {
    const held = gate();
    const seenByBody = runOnce(g, bodies.tallyThenWait, held);
    await reaches(held.entered);
    const [bucket] = histogram.values();
    assertEquals(bucket[0], 1);
    bucket[1] = 42;
    open(held);
    assertEquals(await seenByBody, 42);
  }, { ownPool, maxThreads: 2 });

  test("keeps a bucket of any type in shared memory, clear of others' cache lines", () => {
    for (const bucket of [histogram.local(), wide.local(), narrow.local()]) {
      const after = bucket.buffer.byteLength - bucket.byteOffset - bucket.byteLength;
      assert(bucket.buffer instanceof SharedArrayBuffer && Math.min(bucket.byteOffset, after) >= CACHE_LINE_BYTES);
    }
    assertStrictEquals(wide.local(), wide.local());
    wide.local()[0] = -5n;
    assertEquals([...wide.combine((a) => a)], [-5n]);
    wide.clear();
    assertEquals([...wide.local()], [0n]);
  }, { ownPool, maxThreads: 1 });

  test("one thread too many for count is an error, and the others carry on", async (g) => {
    narrow.local()[0]++;
    await assertRejects(() => runOnce(g, bodies.useNarrow, undefined), NodeError, "count is 1");
    narrow.local()[0]++;
    assertEquals(narrow.values().map((bucket) => [...bucket]), [[2, 0, 0]]);
  }, { ownPool, minThreads: 1, maxThreads: 2 });

  test("a bucket survives its thread, whose replacement gets another", async (g) => {
    await assertRejects(() => runOnce(g, bodies.useAllAndDie, undefined), NodeError);
    assertEquals(counts(), [1, 0, 0, 0]);
    assertEquals(await bodies.tallyEverywhere(g, 0), range(threads).map(() => 1));
    assertEquals(counts(), [threads + 1, 0, 0, 0]);
    assertEquals(await runOnce(g, bodies.countBuckets, undefined), threads + 1);
  }, { ownPool, minThreads: 1, maxThreads: 2 });

  test("refuses bad arguments", () => {
    for (const type of [Array, DataView, undefined]) {
      assertThrows(() => threadBuckets(import.meta, type as never, 1), TypeError, "typed array");
    }
    for (const length of [0, -1, 1.5]) {
      assertThrows(() => threadBuckets(import.meta, Int32Array, length), RangeError, "length");
    }
    assertThrows(() => threadBuckets(import.meta, Int32Array, 1, { count: 0 }), RangeError, "count");
  }, { maxThreads: 0 });
});
