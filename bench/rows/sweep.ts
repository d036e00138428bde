/** Speed-up over a plain loop, by the cost of a body. `--chart=FILE` draws these rows. */
import { jobs, plainLoop } from "../harness/cpu.ts";
import { flowSide } from "../harness/flow_side.ts";
import { flowShapes, shapes, trialOf } from "../harness/programs.ts";
import type { Row } from "../harness/row.ts";
import { poolStreamSide } from "../peers/pools.ts";

const MICROSECONDS = [0.1, 0.3, 1, 3, 10, 30, 100, 1000];
const graph = shapes.find(({ name }) => name === "ordered-1000")!;

export const rows: readonly Row[] = MICROSECONDS.map((microseconds): Row => {
  // About a fifth of a second of work, or of a side's own costs.
  const streamOf = (overhead: number) => jobs(Math.round(200_000 / (microseconds + overhead)), microseconds);
  const [stream, short] = [streamOf(0.5), streamOf(30)];
  const ours = (name: string, shape: Parameters<typeof trialOf>[1]) =>
    flowSide({ name, operations: stream.count }, () => trialOf(stream, shape));
  return {
    name: `sweep-${microseconds}us`,
    work: `Bodies of ${microseconds} µs`,
    ours: ours("parallelMap", flowShapes[0]),
    peers: [
      ours("graph", graph),
      poolStreamSide("piscina", short, (pool, steps) => pool.call("churn", steps)),
      plainLoop(stream),
    ],
    targets: [],
  };
});
