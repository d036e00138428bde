/** Thread-local storage, against what one would write without it. */
import { deepStrictEqual } from "node:assert";
import process from "node:process";
import { FunctionNode, Graph, makeEdge, run, serial, unlimited } from "@millrace/flow";
import * as bodies from "../bodies/locals.ts";
import { flowSide, numberSink, streamSide, type Wiring } from "../harness/flow_side.ts";
import type { Reading, Row, Side, Stream, Trial } from "../harness/row.ts";

function reads(name: string, body: (reads: number) => number): Side {
  const each = 1_000_000;
  const stream: Stream<number> = { count: 40, load: () => ({ message: () => each, expected: () => each }) };
  const wire: Wiring<number> = (g, tally) => {
    const stage = new FunctionNode(g, serial, body);
    makeEdge(stage, numberSink(g, tally));
    return stage;
  };
  return streamSide(stream, wire, { name, operations: stream.count * each });
}

const values = 5_000_000;
const chunk = 100_000;

/** Counts the numbers below `values` with `put`; the histograms that `parts` gives must add up to their counts. */
function histogram(g: Graph, put: (range: bodies.Range) => void, parts: () => Iterable<Int32Array>): Trial {
  const right = new Int32Array(bodies.bins);
  for (let n = 0; n < values; n++) right[bodies.binOf(n)]++;
  const total = new Int32Array(bodies.bins);
  return {
    async run(): Promise<void> {
      for (let first = 0; first < values; first += chunk) put({ first, last: first + chunk });
      await g.waitForAll();
      total.fill(0);
      for (const part of parts()) {
        part.forEach((count, bin) => total[bin] += count);
        part.fill(0);
      }
    },
    check: () => deepStrictEqual(total, right),
  };
}

/** Resident memory after this many instances have been made, used on the pool and closed, 100 at a time. */
function instances(count: number): Side {
  return flowSide({ name: count.toLocaleString("en") }, () => {
    let used = 0;
    return {
      async run(): Promise<Reading> {
        used = 0;
        await Promise.all(Array.from({ length: 100 }, async () => {
          for (let made = 0; made < count / 100; made++) {
            const table = bodies.tables.instance();
            const one = await run(bodies.touch, table);
            used += one;
            await table.close();
          }
        }));
        return { cost: process.memoryUsage.rss() / 2 ** 20 };
      },
      check: () => deepStrictEqual(used, count),
    };
  });
}

export const rows: readonly Row[] = [
  {
    name: "local-read",
    work: "Reading a table through local() in a threaded body",
    ours: reads("local()", bodies.readLocal),
    peers: [reads("module variable", bodies.readModuleVariable)],
    targets: [{ cost: 2 }],
  },
  {
    name: "instance-memory",
    work: "Resident memory, by the number of instances that have come and gone",
    ours: instances(200_000),
    peers: [instances(100_000)],
    targets: [{ cost: 1.1 }],
    unit: "MiB",
    warmups: 0,
    rounds: 1,
  },
  {
    name: "local-histogram",
    work: "A histogram in a bucket per thread, against one that the threads share",
    ours: flowSide({ name: "threadBuckets", operations: values }, () => {
      const g = new Graph();
      const count = new FunctionNode(g, unlimited, bodies.countInBuckets);
      return histogram(g, (range) => count.tryPut(range), () => bodies.buckets.values());
    }),
    peers: [flowSide({ name: "Atomics.add", operations: values }, () => {
      const g = new Graph();
      const count = new FunctionNode(g, unlimited, bodies.countAtomically);
      const shared = new Int32Array(new SharedArrayBuffer(bodies.bins * Int32Array.BYTES_PER_ELEMENT));
      return histogram(g, (range) => count.tryPut({ ...range, histogram: shared }), () => [shared]);
    })],
    targets: [{ speed: 3 }],
  },
];
