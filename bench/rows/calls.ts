/** Latency: one request at a time. */
import { FunctionNode, Graph, unlimited } from "@millrace/flow";
import * as bodies from "../bodies/numbers.ts";
import { flowSide } from "../harness/flow_side.ts";
import type { Reading, Row, Trial } from "../harness/row.ts";
import { median } from "../harness/statistics.ts";
import { Tally } from "../harness/tally.ts";
import { poolNames, poolSide } from "../peers/pools.ts";
import { addOne } from "../workloads.ts";

const calls = 1_500;

function roundTrips(call: (n: number) => PromiseLike<number>): Trial {
  const tally = new Tally();
  return {
    async run(): Promise<Reading> {
      const times: number[] = [];
      for (let n = 0; n < calls; n++) {
        const start = performance.now();
        tally.add(await call(n));
        times.push(performance.now() - start);
      }
      // The harness divides by the number of calls, which leaves the median.
      return { cost: median(times) * calls };
    },
    check: () => tally.settle(Tally.of(calls, addOne)),
  };
}

export const rows: readonly Row[] = [{
  name: "call-round-trip",
  work: "One g.call at a time: the median round trip",
  ours: flowSide({ operations: calls }, () => {
    const g = new Graph();
    const stage = new FunctionNode(g, unlimited, bodies.addOne);
    return roundTrips(async (n) => (await g.call(stage, n, stage))[0]);
  }),
  peers: poolNames.map((name) => poolSide(name, calls, (pool) => roundTrips((n) => pool.call("addOne", n)))),
  targets: [{ speed: 3 }],
}];
