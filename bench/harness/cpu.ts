/** CPU-bound jobs, and the plain loop that they are measured against. */
import { churn } from "../workloads.ts";
import { stepsFor } from "./calibration.ts";
import type { Side, Stream, Trial } from "./row.ts";
import { Tally } from "./tally.ts";

/** Jobs of this many microseconds, with one in 100 taking `skew` times as long. */
export function jobs(count: number, microseconds: number, skew = 1): Stream<number> {
  return {
    count,
    load: () => {
      const steps = stepsFor(microseconds);
      const sizes = Array.from(
        { length: Math.min(100, count) },
        (_, slot) => slot === 50 ? steps * skew : steps + (slot & 1),
      );
      const results = sizes.map(churn);
      return { message: (index) => sizes[index % 100], expected: (index) => results[index % 100] };
    },
  };
}

export function plainLoop({ count, load }: Stream<number>): Side {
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
