/** The graph as a single-threaded pipeline, against the platform's own. */
import { FunctionNode, makeEdge, serial } from "@millrace/flow";
import { numberSink, streamSide } from "../harness/flow_side.ts";
import { numbers } from "../harness/numbers.ts";
import type { Row, Side, Stream, Trial } from "../harness/row.ts";
import { Tally } from "../harness/tally.ts";
import { addOne, double, subtractThree } from "../workloads.ts";

function transform(stage: (n: number) => number): TransformStream<number, number> {
  return new TransformStream({ transform: (n, controller) => controller.enqueue(stage(n)) });
}

function transformStreams({ count, load }: Stream<number>): Side {
  return {
    name: "TransformStream",
    operations: count,
    open(): Trial {
      const tally = new Tally();
      return {
        async run(): Promise<void> {
          let next = 0;
          await new ReadableStream<number>({ pull: (source) => next < count ? source.enqueue(next++) : source.close() })
            .pipeThrough(transform(addOne))
            .pipeThrough(transform(double))
            .pipeThrough(transform(subtractThree))
            .pipeTo(new WritableStream({ write: (result) => tally.add(result) }));
        },
        check: () => tally.settle(Tally.of(count, load().expected)),
      };
    },
  };
}

export const rows: readonly Row[] = [{
  name: "closures",
  work: "Three serial closure nodes into a sink, with no threads",
  ours: streamSide(numbers(200_000), (g, tally) => {
    const [first, second, third] = [addOne, double, subtractThree].map((body) => new FunctionNode(g, serial, body));
    makeEdge(first, second);
    makeEdge(second, third);
    makeEdge(third, numberSink(g, tally));
    return first;
  }, { threads: 0 }),
  peers: [transformStreams(numbers(20_000))],
  targets: [{ speed: 10 }],
}];
