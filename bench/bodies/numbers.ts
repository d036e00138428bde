import { type BodyContext, type BodyPorts, threaded } from "@millrace/flow";
import * as work from "../workloads.ts";

export const addOne = threaded(import.meta, (n: number) => work.addOne(n));
export const double = threaded(import.meta, (n: number) => work.double(n));
export const subtractThree = threaded(import.meta, (n: number) => work.subtractThree(n));
export const churn = threaded(import.meta, (steps: number) => work.churn(steps));
export const churnLater = threaded(import.meta, async (steps: number) => work.churn(await steps));
export const churnAfterTimer = threaded(import.meta, async (steps: number) => {
  await new Promise((resolve) => setTimeout(resolve, 2));
  return work.churn(steps);
});
export const churnToPort = threaded(import.meta, (steps: number, [out]: BodyPorts<[number]>) => {
  out.tryPut(work.churn(steps));
});
export const churnRange = threaded(
  import.meta,
  (first: number, last: number, sum: number, steps: number) => work.churnRange(first, last, sum, steps),
);

export const churnAt = threaded(
  import.meta,
  (index: number, { data: steps }: BodyContext<number>) => work.churn(steps + (index & 1)),
);
export const add = threaded(import.meta, (sum: number, n: number) => sum + n);

export const assignPoints = threaded(
  import.meta,
  (first: number, last: number, sums: Float64Array, clusters: work.Clusters) =>
    work.assignPoints(first, last, sums, clusters),
);
