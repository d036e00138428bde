/** How much of the threads' time goes into CPU-bound bodies. */
import { unlimited } from "@millrace/flow";
import * as bodies from "../bodies/numbers.ts";
import { stepsFor } from "../harness/calibration.ts";
import { streamSide } from "../harness/flow_side.ts";
import { oneStage } from "../harness/numbers.ts";
import { type Row, type Side, type Stream, threads, type Trial } from "../harness/row.ts";
import { Tally } from "../harness/tally.ts";
import { churn } from "../workloads.ts";

/** Jobs of this many microseconds, with one in 100 taking `skew` times as long. */
function jobs(count: number, microseconds: number, skew = 1): Stream<number> {
  return {
    count,
    load: () => {
      const steps = stepsFor(microseconds);
      const sizes = Array.from({ length: 100 }, (_, slot) => slot === 50 ? steps * skew : steps + (slot & 1));
      const results = sizes.map(churn);
      return { message: (index) => sizes[index % 100], expected: (index) => results[index % 100] };
    },
  };
}

function plainLoop({ count, load }: Stream<number>): Side {
  return {
    name: "plain loop",
    operations: count,
    open(): Trial {
      const { message, expected } = load();
      const tally = new Tally();
      return {
        run(): void {
          for (let index = 0; index < count; index++) tally.add(churn(message(index)));
        },
        check: () => tally.settle(Tally.of(count, expected)),
      };
    },
  };
}

const wiring = oneStage(unlimited, bodies.churn);
// A run must be long enough that the runtime's compiler threads, which share the cores, are a small part of it.
const long = jobs(10_000, 100);
const short = jobs(40_000, 5);
const skewed = jobs(5_000, 5, 1000);

export const rows: readonly Row[] = [
  {
    name: "cpu-100us",
    work: "CPU-bound bodies of 100 µs",
    ours: streamSide(long, wiring),
    peers: [plainLoop(long)],
    targets: [{ speed: 1.85 }],
  },
  {
    name: "cpu-5us",
    work: "CPU-bound bodies of 5 µs",
    ours: streamSide(short, wiring),
    peers: [plainLoop(short)],
    targets: [{ speed: 1.5 }],
  },
  {
    name: "cpu-skewed",
    work: "Bodies of 5 µs, one in 100 taking 1,000 times as long, against a plain loop's time split evenly",
    ours: streamSide(skewed, wiring),
    peers: [{ ...plainLoop(skewed), name: "perfect balance", operations: skewed.count * threads }],
    targets: [{ cost: 1.15 }],
  },
];
