import { assertEquals } from "@std/assert";
import { FunctionNode, parallelFor, unlimited } from "@millrace/flow";
import { runOnce } from "../local/every_thread.ts";
import { collect, range } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import { failAll, markRow, newVisits, runAll } from "./bodies.ts";

suite("Algorithms inside a body", (test) => {
  onBothSides(test, (test, side) => {
    test("give the right results, even with every thread in such a body", async (g) => {
      const node = new FunctionNode(g, unlimited, side(runAll));
      const results = collect(g, node);
      range(8).forEach(() => node.tryPut(6));
      await g.waitForAll();
      const expected = { looped: [1, 0, 1, 0, 1, 0], fed: [1, 1, 1, 1, 1, 1], sum: 15, piped: ["2", "4", "6"] };
      assertEquals(results, range(8).map(() => expected));
    });

    test("reject with what a body threw, or with their signal's reason", async (g) => {
      assertEquals(await runOnce(g, side(failAll), false), range(4).map(() => "no 7"));
      assertEquals(await runOnce(g, side(failAll), true), range(4).map(() => "stop"));
    });

    test("nest in one another", async () => {
      const visits = newVisits(300);
      await parallelFor(0, 30, side(markRow), { data: visits });
      assertEquals([...visits], range(300).map(() => 1));
    });
  });
});
