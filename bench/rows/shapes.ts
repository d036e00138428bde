/** The graphs that people write, against a plain loop over the same bodies. */
import { jobs, plainLoop } from "../harness/cpu.ts";
import { flowSide } from "../harness/flow_side.ts";
import { shapes, trialOf } from "../harness/programs.ts";
import type { Row } from "../harness/row.ts";

const sizes = [{ microseconds: 5, count: 40_000 }, { microseconds: 100, count: 5_000 }] as const;

export const rows: readonly Row[] = shapes.flatMap((shape) =>
  sizes.filter(({ microseconds }) => microseconds in shape.speeds).map(({ microseconds, count }): Row => {
    const speed = shape.speeds[microseconds];
    const stream = jobs(count, microseconds);
    return {
      name: `${shape.name}-${microseconds}us`,
      work: `${shape.work}: bodies of ${microseconds} µs`,
      ours: flowSide({ operations: count }, () => trialOf(stream, shape)),
      peers: [plainLoop(stream)],
      targets: speed ? [{ speed }] : [],
    };
  })
);
