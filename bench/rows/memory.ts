/** Back-pressure keeps memory flat however long a source runs. */
import { strictEqual } from "node:assert";
import process from "node:process";
import { FunctionNode, Graph, InputNode, makeEdge, serial, unlimited } from "@millrace/flow";
import * as bodies from "../bodies/numbers.ts";
import { stepsFor } from "../harness/calibration.ts";
import { flowSide } from "../harness/flow_side.ts";
import type { Reading, Row, Side } from "../harness/row.ts";
import { churn } from "../workloads.ts";

const capacity = 1024;
const messagesPerProbe = 10_000;

function* endlessly(value: number): Generator<number> {
  while (true) yield value;
}

function peakMemory(messages: number): Side {
  return flowSide({ name: messages.toLocaleString("en") }, () => {
    // Far slower than the source, yet ten million take only seconds.
    const steps = stepsFor(0.5);
    const expected = churn(steps);
    let right = 0;
    return {
      async run(): Promise<Reading> {
        const { promise: enough, resolve } = Promise.withResolvers<void>();
        let received = 0;
        let peak = 0;
        right = 0;
        const g = new Graph();
        const source = new InputNode(g, endlessly(steps));
        const stage = new FunctionNode(g, unlimited, bodies.churn, { capacity });
        const sink = new FunctionNode(g, serial, (result: number) => {
          if (++received > messages) return resolve();
          if (result === expected) right++;
          // Probed, because the kernel's own high-water mark is inherited from the parent process.
          if (received % messagesPerProbe === 0) peak = Math.max(peak, process.memoryUsage.rss());
        }, { capacity });
        makeEdge(source, stage);
        makeEdge(stage, sink);
        source.activate();
        await Promise.race([enough, g.waitForAll()]);
        g.cancel();
        await g.close();
        return { cost: peak / 2 ** 20 };
      },
      check: () => strictEqual(right, messages),
    };
  });
}

export const rows: readonly Row[] = [{
  name: "peak-memory",
  work: "Peak resident memory of an endless source into a slow bounded stage, by the number of messages",
  ours: peakMemory(10_000_000),
  peers: [peakMemory(1_000_000)],
  targets: [{ cost: 1.1 }],
  unit: "MiB",
  // A second run in the same process would start from the first one's memory.
  warmups: 0,
  rounds: 1,
}];
