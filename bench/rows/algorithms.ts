/** The parallel algorithms with automatic grain size, against a plain loop. */
import { strictEqual } from "node:assert";
import { parallelReduce } from "@millrace/flow";
import * as bodies from "../bodies/numbers.ts";
import { stepsFor } from "../harness/calibration.ts";
import { flowSide } from "../harness/flow_side.ts";
import type { Row, Trial } from "../harness/row.ts";
import { churnRange } from "../workloads.ts";

const items = 1_000_000;

function reduction(reduce: (steps: number) => number | Promise<number>): Trial {
  const steps = stepsFor(1);
  const right = churnRange(0, items, 0, steps);
  let sum = NaN;
  return { run: async () => void (sum = await reduce(steps)), check: () => strictEqual(sum, right) };
}

function add(a: number, b: number): number {
  return a + b;
}

export const rows: readonly Row[] = [{
  name: "parallel-reduce",
  work: "parallelReduce over items of 1 µs",
  ours: flowSide(
    { operations: items },
    () => reduction((steps) => parallelReduce(0, items, 0, bodies.churnRange, add, { data: steps })),
  ),
  peers: [{ name: "plain loop", operations: items, open: () => reduction((steps) => churnRange(0, items, 0, steps)) }],
  targets: [{ speed: 1.8 }],
}];
