/** The graphs and flows that people write, as whole programs. */
import {
  flow,
  FunctionNode,
  type FunctionOptions,
  Graph,
  InputNode,
  makeEdge,
  MultifunctionNode,
  parallelMap,
  parallelPipeline,
  type Source,
  unlimited,
} from "@millrace/flow";
import * as bodies from "../bodies/numbers.ts";
import { numberSink } from "./flow_side.ts";
import type { Stream, Trial } from "./row.ts";
import { Tally } from "./tally.ts";

const CALLERS = 256;
const ROOMY = { capacity: 1000 };

export interface Shape {
  readonly name: string;
  readonly work: string;
  /** For each cost of a body that is measured, in microseconds: the least speed against a plain loop, if any. */
  readonly speeds: { readonly 5?: number | null; readonly 100?: number };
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

export const shapes: readonly Shape[] = [
  {
    name: "ordered-16",
    work: "A source, `capacity: 16, ordered: true`, a closure",
    speeds: { 5: null, 100: 1.75 },
    run: (inputs, tally) => throughStage(inputs, tally, churner({ capacity: 16, ordered: true })),
  },
  {
    name: "pipeline",
    work: "parallelPipeline with default options, read by for await",
    speeds: { 100: 1.75 },
    async run(inputs, tally) {
      for await (const result of parallelPipeline(inputs, [bodies.churn])) tally.add(result);
    },
  },
  {
    name: "ordered-1000",
    work: "`ordered` with a capacity of 1,000",
    speeds: { 5: 1.5, 100: 1.8 },
    run: (inputs, tally) => throughStage(inputs, tally, churner({ ...ROOMY, ordered: true })),
  },
  {
    name: "async-source",
    work: "An async generator as the source",
    speeds: { 5: 1.5 },
    run: (inputs, tally) => throughStage(oneByOne(inputs), tally, churner(ROOMY)),
  },
  {
    name: "async-bodies",
    work: "Async threaded bodies",
    speeds: { 5: 1.5 },
    run: (inputs, tally) =>
      throughStage(inputs, tally, (g) => new FunctionNode(g, unlimited, bodies.churnLater, ROOMY)),
  },
  {
    name: "timeout",
    work: "A node with a timeout",
    speeds: { 5: 1.5 },
    run: (inputs, tally) => throughStage(inputs, tally, churner({ ...ROOMY, timeout: 10_000 })),
  },
  {
    name: "multifunction",
    work: "A multifunction node",
    speeds: { 5: 1.5 },
    run: (inputs, tally) =>
      throughStage(inputs, tally, (g) => new MultifunctionNode(g, unlimited, bodies.churnToPort, ROOMY)),
  },
  {
    name: "calls",
    work: `${CALLERS} calls in flight`,
    speeds: { 5: 1.5 },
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

export const flowShapes: readonly Omit<Shape, "speeds">[] = [
  {
    name: "parallel-map",
    work: "parallelMap over an array",
    async run(inputs, tally) {
      for (const result of await parallelMap(inputs, bodies.churn)) tally.add(result);
    },
  },
  {
    name: "flow-ordered",
    work: "An ordered flow read by for await",
    async run(inputs, tally) {
      for await (const result of flow(inputs).map(bodies.churn)) tally.add(result);
    },
  },
];

export function trialOf({ count, load }: Stream<number>, shape: Pick<Shape, "run">): Trial {
  const { message, expected } = load();
  const inputs = Array.from({ length: count }, (_, index) => message(index));
  const tally = new Tally();
  return { run: () => shape.run(inputs, tally), check: () => tally.settle(Tally.of(count, expected)) };
}
