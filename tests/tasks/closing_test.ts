import { assertEquals } from "@std/assert";
import { FunctionNode, Graph, parallelMap, serial } from "@millrace/flow";
import { warningsOf } from "../support/checks.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import { forEachOf } from "./algorithms.ts";
import * as bodies from "./bodies.ts";
import { stall } from "./probe.ts";

suite("Closing a finished graph with no grace", (test) => {
  onBothSides(test, (test, side) => {
    test("prints no warning, though the program computes before it awaits", () =>
      forEachOf<(g: Graph) => unknown>({
        "no work": (g) => void new FunctionNode(g, serial, side(bodies.square)),
        "a node": (g) => (new FunctionNode(g, serial, side(bodies.square)).tryPut(2), g.waitForAll()),
        "a call": (g) => {
          const node = new FunctionNode(g, serial, side(bodies.square));
          return g.call(node, 2, node);
        },
        "a flow": (graph) => parallelMap([1, 2], side(bodies.square), { graph }),
        "a flow whose owner works": (graph) => parallelMap([1, 2], side(bodies.square), { graph, ownerWorks: true }),
      }, async (work) => {
        const g = new Graph();
        await work(g);
        const warnings = await warningsOf(async () => {
          const closed = g.close({ grace: 0 });
          stall();
          await closed;
        });
        assertEquals(warnings, []);
      }));
  });
});
