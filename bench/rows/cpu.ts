/** How much of the threads' time goes into CPU-bound bodies. */
import { unlimited } from "@millrace/flow";
import * as bodies from "../bodies/numbers.ts";
import { jobs, plainLoop } from "../harness/cpu.ts";
import { streamSide } from "../harness/flow_side.ts";
import { oneStage } from "../harness/numbers.ts";
import { type Row, threads } from "../harness/row.ts";

const wiring = oneStage(unlimited, bodies.churn);
const skewed = jobs(5_000, 5, 1000);
const burst = jobs(8, 20_000);

export const rows: readonly Row[] = [
  {
    name: "cpu-skewed",
    work: "Bodies of 5 µs, one in 100 taking 1,000 times as long, against a plain loop's time split evenly",
    ours: streamSide(skewed, wiring),
    peers: [{ ...plainLoop(skewed), name: "perfect balance", operations: skewed.count * threads }],
    targets: [{ cost: 1.15 }],
  },
  {
    name: "cpu-async-burst",
    work: "A burst of eight async bodies, which each await a timer and then work for 20 ms",
    ours: streamSide(burst, oneStage(unlimited, bodies.churnAfterTimer)),
    peers: [plainLoop(burst)],
    targets: [{ speed: 1.7 }],
  },
];
