/** The three-stage graph of numbers that several rows share. */
import { FunctionNode, makeEdge } from "@millrace/flow";
import * as bodies from "../bodies/numbers.ts";
import { addOne, double, subtractThree } from "../workloads.ts";
import { numberSink, type Wiring } from "./flow_side.ts";
import type { Stream } from "./row.ts";

/** The numbers from 0, each expected to give `expected`: by default, what the three stages make of it. */
export function numbers(
  count: number,
  expected: (n: number) => number = (n) => subtractThree(double(addOne(n))),
): Stream<number> {
  return { count, load: () => ({ message: (index) => index, expected }) };
}

export function threeStages(concurrency: number, options: { policy?: "lightweight" } = {}): Wiring<number> {
  return (g, tally) => {
    const first = new FunctionNode(g, concurrency, bodies.addOne, options);
    const second = new FunctionNode(g, concurrency, bodies.double, options);
    const third = new FunctionNode(g, concurrency, bodies.subtractThree, options);
    makeEdge(first, second);
    makeEdge(second, third);
    makeEdge(third, numberSink(g, tally));
    return first;
  };
}

export function oneStage(concurrency: number, body: (n: number) => number | Promise<number>): Wiring<number> {
  return (g, tally) => {
    const stage = new FunctionNode(g, concurrency, body);
    makeEdge(stage, numberSink(g, tally));
    return stage;
  };
}
