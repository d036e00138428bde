/** The parallel algorithms with automatic grain size, against a plain loop. */
import { deepStrictEqual, strictEqual } from "node:assert";
import { parallelReduce } from "@millrace/flow";
import * as bodies from "../bodies/numbers.ts";
import { stepsFor } from "../harness/calibration.ts";
import { flowSide } from "../harness/flow_side.ts";
import type { Row, Trial } from "../harness/row.ts";
import { assignPoints, churnRange, type Clusters } from "../workloads.ts";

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

const K_MEANS = { steps: 300, points: 5000, centres: 16 };

function addSums(left: Float64Array, right: Float64Array): Float64Array {
  for (let index = 0; index < left.length; index++) left[index] += right[index];
  return left;
}

/** The coordinates are whole numbers, so their sums do not depend on the grouping. */
function kMeans(sumUp: (zeros: Float64Array, clusters: Clusters) => Float64Array | Promise<Float64Array>): Trial {
  const points = new Float64Array(new SharedArrayBuffer(8 * 4 * K_MEANS.points));
  points.forEach((_, index) => points[index] = Math.floor(Math.abs(Math.sin(index) * 1e6) % 1000));
  const cluster = async (each: typeof sumUp): Promise<Float64Array> => {
    let centres = Float64Array.from(points.subarray(0, 4 * K_MEANS.centres));
    for (let step = 0; step < K_MEANS.steps; step++) {
      const sums = await each(new Float64Array(5 * K_MEANS.centres), { points, centres });
      centres = centres.map((old, at) => sums[5 * (at >> 2) + at % 4] / sums[5 * (at >> 2) + 4] || old);
    }
    return centres;
  };
  let [found, right]: (Float64Array | undefined)[] = [];
  return {
    run: async () => void (found = await cluster(sumUp)),
    check: async () => deepStrictEqual(found, right ??= await cluster(sumAlone)),
  };
}

function sumAlone(zeros: Float64Array, clusters: Clusters): Float64Array {
  return assignPoints(0, K_MEANS.points, zeros, clusters);
}

function kMeansRow(name: string, ownerWorks: boolean, speed: number): Row {
  const sumUp = (zeros: Float64Array, data: Clusters): Promise<Float64Array> =>
    parallelReduce(0, K_MEANS.points, zeros, bodies.assignPoints, addSums, { data });
  return {
    name,
    work: `300 steps of k-means by parallelReduce, with 5,000 points and 16 centres${
      ownerWorks ? ", and ownerWorks" : ""
    }`,
    ours: flowSide({ operations: K_MEANS.steps, ownerWorks }, () => kMeans(sumUp)),
    peers: [{ name: "plain loop", operations: K_MEANS.steps, open: () => kMeans(sumAlone) }],
    targets: [{ speed }],
  };
}

export const rows: readonly Row[] = [kMeansRow("k-means", false, 0.8), kMeansRow("k-means-owner", true, 1.3), {
  name: "parallel-reduce",
  work: "parallelReduce over items of 1 µs",
  ours: flowSide(
    { operations: items },
    () => reduction((steps) => parallelReduce(0, items, 0, bodies.churnRange, add, { data: steps })),
  ),
  peers: [{ name: "plain loop", operations: items, open: () => reduction((steps) => churnRange(0, items, 0, steps)) }],
  targets: [{ speed: 1.8 }],
}];
