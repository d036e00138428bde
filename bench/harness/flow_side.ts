/** Our side of a row. */
import { configure, FunctionNode, Graph, serial, shutdown } from "@millrace/flow";
import { type Side, type Stream, threads, type Trial } from "./row.ts";
import { Tally } from "./tally.ts";

export interface FlowOptions {
  readonly name?: string;
  readonly operations?: number;
  readonly threads?: number;
  readonly ownerWorks?: boolean;
}

export function flowSide(options: FlowOptions, open: Side["open"]): Side {
  return {
    name: options.name ?? "millrace",
    operations: options.operations ?? 1,
    async open(): Promise<Trial> {
      configure({ threads: options.threads ?? threads, ownerWorks: options.ownerWorks });
      return { ...await open(), close: () => shutdown() };
    },
  };
}

/** Builds a graph that ends in `tally`, and returns its entry. */
export type Wiring<In> = (g: Graph, tally: Tally) => { tryPut: (message: In) => boolean };

/** The serial closure sink that ends a graph of numbers. */
export function numberSink(g: Graph, tally: Tally): FunctionNode<number, void> {
  return new FunctionNode(g, serial, (result: number) => tally.add(result));
}

/** Puts a whole stream into a graph, then waits for it. */
export function streamTrial<In>({ count, load }: Stream<In>, wire: Wiring<In>): Trial {
  const { message, expected } = load();
  const right = Tally.of(count, expected);
  const g = new Graph();
  const tally = new Tally();
  const entry = wire(g, tally);
  return {
    async run(): Promise<void> {
      for (let index = 0; index < count; index++) entry.tryPut(message(index));
      await g.waitForAll();
    },
    check: () => tally.settle(right),
  };
}

export function streamSide<In>(stream: Stream<In>, wire: Wiring<In>, options: FlowOptions = {}): Side {
  return flowSide({ operations: stream.count, ...options }, () => streamTrial(stream, wire));
}
