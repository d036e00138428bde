/** The pool with two graphs, with too many threads, and with nothing to do. */
import { setTimeout as sleep } from "node:timers/promises";
import { parallelMap, unlimited } from "@millrace/flow";
import * as bodies from "../bodies/numbers.ts";
import { flowSide, streamSide, streamTrial } from "../harness/flow_side.ts";
import { numbers, threeStages } from "../harness/numbers.ts";
import type { Reading, Row, Side } from "../harness/row.ts";
import { cpuMs } from "../harness/sample.ts";
import { jobs } from "../harness/cpu.ts";
import { shapes, trialOf } from "../harness/programs.ts";

/** The same messages through one graph, or shared between several that run at once. */
function graphs(count: number): Side {
  const share = jobs(80_000 / count, 5);
  const shape = shapes.find(({ name }) => name === "ordered-1000")!;
  return flowSide({ name: count === 1 ? "one graph" : `${count} graphs`, operations: 80_000 }, () => {
    const trials = Array.from({ length: count }, () => trialOf(share, shape));
    return {
      run: async () => void await Promise.all(trials.map(({ run }) => run())),
      check: () => trials.forEach(({ check }) => check()),
    };
  });
}

function asyncMap(threads: number): Side {
  const stream = jobs(40_000, 5);
  return flowSide({ name: `${threads} threads`, operations: stream.count, threads }, () =>
    trialOf(stream, {
      async run(inputs, tally) {
        for (const result of await parallelMap(inputs, bodies.churnLater)) tally.add(result);
      },
    }));
}

export const rows: readonly Row[] = [
  {
    name: "flow-16-threads",
    work: "parallelMap with async bodies of 5 µs on 16 threads, against 2",
    ours: asyncMap(16),
    peers: [asyncMap(2)],
    targets: [{ speed: 0.5 }],
  },
  {
    name: "two-graphs",
    work: "Two busy graphs on one pool, against one with the messages of both",
    ours: graphs(2),
    peers: [graphs(1)],
    targets: [{ speed: 0.9 }],
  },
  {
    name: "pool-8-threads",
    work: "Numbers through three threaded nodes on 8 threads, against 2",
    ours: streamSide(numbers(200_000), threeStages(unlimited), { name: "8 threads", threads: 8 }),
    peers: [streamSide(numbers(200_000), threeStages(unlimited), { name: "2 threads" })],
    targets: [{ speed: 0.5 }],
  },
  {
    name: "pool-idle",
    work: "The share of one core that the process uses over a second, soon after a burst of work",
    ours: flowSide({}, () => {
      const burst = streamTrial(numbers(10_000), threeStages(unlimited));
      return {
        async run(): Promise<Reading> {
          await burst.run();
          // The runtime's compiler threads work on for a moment.
          await sleep(100);
          const [start, cpuBefore] = [performance.now(), cpuMs()];
          await sleep(1000);
          const used = cpuMs() - cpuBefore;
          return { cost: 100 * used / (performance.now() - start), cpuMs: used };
        },
        check: burst.check,
      };
    }),
    peers: [],
    targets: [{ atMost: 1 }],
    unit: "%",
    warmups: 1,
    rounds: 3,
  },
];
