/** The graphs that people write, against a plain loop over the same bodies. */
import {
  FunctionNode,
  type FunctionOptions,
  Graph,
  InputNode,
  makeEdge,
  MultifunctionNode,
  parallelPipeline,
  type Source,
  unlimited,
} from "@millrace/flow";
import * as bodies from "../bodies/numbers.ts";
import { jobs, plainLoop } from "../harness/cpu.ts";
import { flowSide, numberSink } from "../harness/flow_side.ts";
import type { Row, Stream, Trial } from "../harness/row.ts";
import { Tally } from "../harness/tally.ts";

const CALLERS = 256;
const ROOMY = { capacity: 1000 };

interface Shape {
  readonly name: string;
  readonly work: string;
  /** The target with bodies of 5 µs, and of 100 µs. */
  readonly speeds: readonly [number, number];
  /** One whole program: it builds its graph, runs the inputs through it, and closes it. */
  run(inputs: readonly number[], tally: Tally): Promise<void>;
}

type Stage = FunctionNode<number, number> | MultifunctionNode<number, [number]>;

/** A source, one threaded stage and a closure. */
async function throughStage(source: Source<number>, tally: Tally, stageIn: (g: Graph) => Stage): Promise<void> {
  const g = new Graph();
  const input = new InputNode(g, source);
  const stage = stageIn(g);
  makeEdge(input, stage);
  makeEdge(stage, numberSink(g, tally));
  input.activate();
  await g.waitForAll();
  await g.close();
}

function churner(options: FunctionOptions): (g: Graph) => Stage {
  return (g) => new FunctionNode(g, unlimited, bodies.churn, options);
}

async function* oneByOne(inputs: readonly number[]): AsyncGenerator<number> {
  for (const input of inputs) yield input;
}

const shapes: readonly Shape[] = [
  {
    name: "ordered-16",
    work: "A source, `capacity: 16, ordered: true`, a closure",
    speeds: [1, 1.75],
    run: (inputs, tally) => throughStage(inputs, tally, churner({ capacity: 16, ordered: true })),
  },
  {
    name: "pipeline",
    work: "parallelPipeline with default options, read by for await",
    speeds: [1, 1.75],
    async run(inputs, tally) {
      for await (const result of parallelPipeline(inputs, [bodies.churn])) tally.add(result);
    },
  },
  {
    name: "ordered-1000",
    work: "`ordered` with a capacity of 1,000",
    speeds: [1.5, 1.8],
    run: (inputs, tally) => throughStage(inputs, tally, churner({ ...ROOMY, ordered: true })),
  },
  {
    name: "async-source",
    work: "An async generator as the source",
    speeds: [1.5, 1.8],
    run: (inputs, tally) => throughStage(oneByOne(inputs), tally, churner(ROOMY)),
  },
  {
    name: "async-bodies",
    work: "Async threaded bodies",
    speeds: [1.5, 1.8],
    run: (inputs, tally) =>
      throughStage(inputs, tally, (g) => new FunctionNode(g, unlimited, bodies.churnLater, ROOMY)),
  },
  {
    name: "timeout",
    work: "A node with a timeout",
    speeds: [1.5, 1.8],
    run: (inputs, tally) => throughStage(inputs, tally, churner({ ...ROOMY, timeout: 10_000 })),
  },
  {
    name: "multifunction",
    work: "A multifunction node",
    speeds: [1.5, 1.8],
    run: (inputs, tally) =>
      throughStage(inputs, tally, (g) => new MultifunctionNode(g, unlimited, bodies.churnToPort, ROOMY)),
  },
  {
    name: "calls",
    work: `${CALLERS} calls in flight`,
    speeds: [1.5, 1.8],
    async run(inputs, tally) {
      const g = new Graph();
      const stage = new FunctionNode(g, unlimited, bodies.churn);
      let next = 0;
      await Promise.all(Array.from({ length: CALLERS }, async () => {
        while (next < inputs.length) tally.add((await g.call(stage, inputs[next++], stage))[0]);
      }));
      await g.close();
    },
  },
];

function trialOf({ count, load }: Stream<number>, shape: Shape): Trial {
  const { message, expected } = load();
  const inputs = Array.from({ length: count }, (_, index) => message(index));
  const tally = new Tally();
  return { run: () => shape.run(inputs, tally), check: () => tally.settle(Tally.of(count, expected)) };
}

const sizes = [{ microseconds: 5, count: 40_000 }, { microseconds: 100, count: 5_000 }];

export const rows: readonly Row[] = shapes.flatMap((shape) =>
  sizes.map(({ microseconds, count }, size): Row => {
    const stream = jobs(count, microseconds);
    return {
      name: `${shape.name}-${microseconds}us`,
      work: `${shape.work}: bodies of ${microseconds} µs`,
      ours: flowSide({ operations: count }, () => trialOf(stream, shape)),
      peers: [plainLoop(stream)],
      targets: [{ speed: shape.speeds[size] }],
    };
  })
);
