import { assert, assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { flow, parallelReduce, parallelScan, range } from "@millrace/flow";
import { assertAborts } from "../support/checks.ts";
import { open, reaches, valueOf } from "../support/gates.ts";
import { suite } from "../support/harness.ts";
import { assertOverlaps, forEachAlgorithm, inEveryMode } from "./algorithms.ts";
import * as bodies from "./bodies.ts";
import { probeOf } from "./probe.ts";

suite("Whoever runs the bodies", (test) => {
  inEveryMode(test, (test, side, options) => {
    test("a grain alone decides the grouping", async () => {
      const join = (left: string, right: string): string => `(${left} ${right})`;
      const grouped = await parallelReduce(3, 13, "", side(bodies.bracket), join, { ...options, grain: 3 });
      assertEquals(grouped, "((([3,6) [6,9)) [9,12)) [12,13))");
      const scanned = await parallelScan(3, 13, "", side(bodies.bracket), join, { ...options, grain: 3 });
      assertEquals(scanned, "(([3,6) [6,9)) [9,12))[12,13)");
    });

    test("bodies that await overlap", () =>
      forEachAlgorithm(async (algorithm, name) => {
        // These call a closure for one item at a time.
        if (!side.isThreaded && (name === "flatMap" || name === "fold")) return;
        await assertOverlaps((probe) => algorithm(probe, options, side));
      }));

    test("a failure rejects the job with what was thrown", () =>
      forEachAlgorithm(async (algorithm) => {
        for (const failsAt of [0, 150]) {
          await assertRejects(() => algorithm(probeOf(300, { failsAt }), options, side), RangeError, `No ${failsAt}`);
        }
      }));

    test("an abort rejects the job with its reason, and the rest is not run", () =>
      forEachAlgorithm(async (algorithm) => {
        const [controller, reason, probe] = [new AbortController(), new Error("Enough"), probeOf(2000, { stallMs: 1 })];
        const job = algorithm(probe, { ...options, signal: controller.signal }, side);
        await reaches(probe.gate.entered);
        controller.abort(reason);
        open(probe.gate);
        assertStrictEquals(await assertRejects(() => job), reason);
        assert(probe.visits.includes(0));
        const unrun = probeOf(10);
        assertStrictEquals(
          await assertRejects(() => algorithm(unrun, { ...options, signal: controller.signal }, side)),
          reason,
        );
        assertEquals(valueOf(unrun.gate.entered), 0);
      }));

    test("a body can cancel its flow, and so can the flow's graph", async (g) => {
      await assertAborts(flow(range(0, Infinity), options).forEach(side(bodies.cancelAt3)));
      const results = flow(range(0, Infinity), { ...options, graph: g }).map(side(bodies.square)).forEach(() =>
        g.cancel()
      );
      await assertAborts(results);
    });
  });
});
