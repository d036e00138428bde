/** The work that only one thread at a time can do, which is what would bound a machine with many cores. */
import { Graph } from "@millrace/flow";
import { loadProbe } from "../harness/built.ts";
import { jobs } from "../harness/cpu.ts";
import { flowSide } from "../harness/flow_side.ts";
import { flowShapes, shapes, trialOf } from "../harness/programs.ts";
import type { Reading, Row, Side } from "../harness/row.ts";
import { ownCpuMs } from "../harness/sample.ts";

const BODY_MS = 0.005;
const stream = jobs(40_000, 1000 * BODY_MS);

/** These have no room for 1,000 messages, and so no target. */
const NARROW = ["ordered-16", "pipeline", "calls"];

/** The same messages through one graph, or shared between several that run at once. */
function graphs(count: number): Side {
  const share = { ...stream, count: 80_000 / count };
  const shape = shapes.find(({ name }) => name === "ordered-1000")!;
  return flowSide({ name: count === 1 ? "one graph" : `${count} graphs`, operations: 80_000 }, () => {
    const trials = Array.from({ length: count }, () => trialOf(share, shape));
    return {
      run: async () => void await Promise.all(trials.map(({ run }) => run())),
      check: () => trials.forEach(({ check }) => check()),
    };
  });
}

export const rows: readonly Row[] = [
  ...[...shapes, ...flowShapes].map((shape): Row => ({
    name: `serial-${shape.name}`,
    work: `${shape.work}: for each body of 5 µs, the time under the lock, and as CPU time the owner's alone`,
    ours: flowSide({ operations: stream.count }, async () => {
      const { timeHolds } = await loadProbe();
      const trial = trialOf(stream, shape);
      // There is no lock before there is a graph.
      new Graph();
      return {
        async run(): Promise<Reading> {
          const before = ownCpuMs();
          timeHolds(true);
          await trial.run();
          return { cost: timeHolds(false), cpuMs: ownCpuMs() - before };
        },
        check: trial.check,
      };
    }),
    peers: [],
    targets: NARROW.includes(shape.name) ? [] : [{ atMost: 80e-6 }],
    bodyMs: BODY_MS,
  })),
  {
    name: "two-graphs",
    work: "Two busy graphs on one pool, against one with the messages of both",
    ours: graphs(2),
    peers: [graphs(1)],
    targets: [{ speed: 0.9 }],
  },
];
