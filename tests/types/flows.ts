import {
  type BodyContext,
  fileLines,
  type Flow,
  flow,
  FunctionNode,
  type Graph,
  type NodeError,
  parallelMap,
  parallelPipeline,
  range,
  run,
} from "@millrace/flow";
import { typeOf } from "./expect.ts";

const measure = (word: string): number => word.length;
const scale = (n: number, { data }: BodyContext<number>): Promise<number> => Promise.resolve(n * data);

export async function flows(): Promise<void> {
  const lengths = flow(fileLines("words")).map(measure, { onError: ({ input }) => typeOf(input).is<string>() });
  typeOf(lengths.map(scale, { data: 2 }).flatMap((n) => [`${n}`]).batch(2).take(1)).is<Flow<string[]>>();
  typeOf(flow([1, "a"]).filter((item) => typeof item === "string")).is<Flow<string>>();
  typeOf(await lengths.fold(0, (sum, n) => sum + n)).is<number>();
  const count = (all: Map<number, number>, n: number): Map<number, number> => all.set(n, 1);
  const counts: Map<number, number> = await lengths.fold(new Map(), count, (a) => a);
  typeOf(await parallelMap(counts.keys(), scale, { data: 2, ordered: false })).is<number[]>();
  typeOf(await run(scale, 1, { data: 2 })).is<number>();
  typeOf(await run(() => "a")).is<string>();
  // @ts-expect-error: the step takes strings
  flow(range(0, 1)).map(measure);
  // @ts-expect-error: the data is a number
  lengths.map(scale, { data: "2" });
  // @ts-expect-error: a number is not iterable
  lengths.flatMap((n) => n);
  // @ts-expect-error: the body takes a string
  await run(measure, 1);
}

export function pipelines(): void {
  type Of<T> = AsyncGenerator<T, void, undefined>;
  typeOf(parallelPipeline(["a"], [measure, (n) => n > 1])).is<Of<boolean>>();
  typeOf(parallelPipeline(["a"], [(word) => word.length, { body: scale, data: 2, retries: 1 }])).is<Of<number>>();
  typeOf(parallelPipeline(["a"], [measure, String, measure, { body: scale, data: 2 }, String])).is<Of<string>>();
  typeOf(parallelPipeline(["a"], [])).is<Of<string>>();
  // @ts-expect-error: the source has numbers
  parallelPipeline([1], [measure]);
  // @ts-expect-error: the second stage gets numbers
  parallelPipeline(["a"], [measure, { body: measure }]);
  // @ts-expect-error: so does the sixth
  parallelPipeline(["a"], [measure, String, measure, String, measure, measure]);
}

export function handlers(g: Graph, general: (error: NodeError) => void): void {
  new FunctionNode(g, 1, measure, { onError: ({ input }) => typeOf(input).is<string>() });
  typeOf(new FunctionNode(g, 1, measure, { onError: general })).is<FunctionNode<string, number>>();
}
