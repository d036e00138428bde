import { assert, assertEquals, assertRejects } from "@std/assert";
import { parallelForEach } from "@millrace/flow";
import { gate, open, reaches, valueOf } from "../support/gates.ts";
import { range } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import { eventually } from "../support/waits.ts";
import * as bodies from "./bodies.ts";
import { newVisits } from "./bodies.ts";
import { endless } from "./sources.ts";

suite("parallelForEach", (test) => {
  onBothSides(test, (test, side) => {
    test("calls the body once for each item of an array, an iterator, an async iterator or a stream", async () => {
      const visits = newVisits(1000);
      const items = range(1000).map((index) => ({ index, visits }));
      async function* slowly(): AsyncGenerator<bodies.Visit> {
        yield* items;
      }
      const stream = new ReadableStream<bodies.Visit>({
        start(controller) {
          for (const item of items) controller.enqueue(item);
          controller.close();
        },
      });
      for (const source of [[], items, items.values(), slowly(), stream]) {
        await parallelForEach(source, side(bodies.visit));
      }
      assertEquals([...visits], range(1000).map(() => 4));
    });

    test("ends only when the items that bodies added are done too", async () => {
      const visits = newVisits(3000);
      await parallelForEach([{ index: 0, visits }], side(bodies.visitTree));
      assertEquals([...visits], range(3000).map(() => 1));
    });

    test("reads an endless source only so far ahead, and closes it when its signal aborts", async () => {
      const [held, abort] = [gate(), new AbortController()];
      const source = endless(() => held);
      const loop = parallelForEach(source.items, side(bodies.passGate), { signal: abort.signal });
      await reaches(held.entered, 10);
      abort.abort(new Error("enough"));
      open(held);
      await assertRejects(() => loop, Error, "enough");
      await eventually(() => source.isClosed);
      assert(source.read < 2000, `it read ${source.read}`);
      assertEquals(valueOf(held.inside), 0);
    });

    test("rejects with what a body threw, and closes the source", async () => {
      const source = endless((n) => n);
      await assertRejects(() => parallelForEach(source.items, side(bodies.refuseSeven)), RangeError, "no 7");
      assert(source.isClosed);
    });

    test("rejects with what the source threw", async () => {
      const source = endless(bodies.refuseSeven);
      await assertRejects(() => parallelForEach(source.items, side(bodies.double)), RangeError, "no 7");
    });
  });

  test("gives a closure the items themselves, and refuses what a threaded body cannot receive", async () => {
    const item = { callback: () => {} };
    const seen: unknown[] = [];
    await parallelForEach([item], (given) => seen.push(given));
    assert(seen.length === 1 && seen[0] === item);
    await assertRejects(() => parallelForEach([item as never], bodies.double), Error, "callback");
  });

  test("refuses bad arguments", async () => {
    await assertRejects(() => parallelForEach({} as never, () => {}), TypeError, "iterable");
    await assertRejects(() => parallelForEach([1], null as never), TypeError, "body");
  });
});
