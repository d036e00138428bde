import { assertEquals, assertNotStrictEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { FunctionNode, scratchPool, unlimited } from "@millrace/flow";
import { gate, open, reaches } from "../support/gates.ts";
import { collect, range } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import { holdScratch } from "./bodies.ts";

suite("scratchPool", (test) => {
  onBothSides(test, (test, side) => {
    test("keeps the values of interleaved bodies apart", async (g) => {
      const node = new FunctionNode(g, unlimited, side(holdScratch));
      const untouched = collect(g, node);
      for (const held of [gate(), gate()]) {
        for (const user of range(20)) node.tryPut({ user, gate: held });
        await reaches(held.entered, 20);
        open(held);
        await g.waitForAll();
      }
      assertEquals(untouched, range(40).map(() => true));
    });
  });

  test("makes a value only when none is free, and reuses one as it was left", () => {
    let made = 0;
    const pool = scratchPool(import.meta, () => [made++]);
    assertEquals(made, 0);
    const [first, second] = [pool.acquire(), pool.acquire()];
    first.value.push(7);
    first.release();
    second[Symbol.dispose]();
    assertEquals([pool.acquire().value, pool.acquire().value].sort(), [[0, 7], [1]]);
    assertEquals(made, 2);
  }, { maxThreads: 0 });

  test("a second release does not lend a value twice", () => {
    const pool = scratchPool(import.meta, () => ({}));
    const first = pool.acquire();
    first.release();
    assertStrictEquals(pool.acquire().value, first.value);
    first.release();
    assertNotStrictEquals(pool.acquire().value, first.value);
  }, { maxThreads: 0 });

  test("a creator that throws fails only that acquire", () => {
    let calls = 0;
    const pool = scratchPool(import.meta, () => {
      if (++calls === 1) throw new RangeError("no room");
      return calls;
    });
    assertThrows(() => pool.acquire(), RangeError, "no room");
    assertEquals(pool.acquire().value, 2);
    assertThrows(() => scratchPool(import.meta, 4 as never), TypeError, "function");
  }, { maxThreads: 0 });
});
