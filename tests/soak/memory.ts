/** Runs in which memory must level off. */

import process from "node:process";
import { assertEquals, assertLess } from "@std/assert";
import { FunctionNode, Graph, makeEdge, serial, unlimited } from "@millrace/flow";
import { startThreads } from "../../src/scheduler/pool.ts";
import { heapBytesInUse } from "../../src/scheduler/worker.ts";
import { collect, range } from "../support/graphs.ts";
import { measure, stamp } from "./bodies.ts";

const MIB = 2 ** 20;
const SAMPLES = 20;

/** Each graph weighs this much, so that keeping them would stand out from a collector's slack. */
const GRAPH_BYTES = 2 ** 18;

export function runGraphs(count: number): Promise<string> {
  const data = new Array(GRAPH_BYTES / 8).fill(0.5);
  return assertLevelsOff(count, GRAPH_BYTES, async (graphs) => {
    for (let left = graphs; left > 0; left--) {
      const g = new Graph();
      const node = new FunctionNode(g, unlimited, measure, { data });
      const results = collect(g, node);
      for (const n of range(20)) node.tryPut(`word ${n % 10}`);
      await g.waitForAll();
      assertEquals(results, range(20).map(() => 6.5));
      await g.close();
    }
  });
}

export async function runBuffers(count: number, bytes: number): Promise<string> {
  const g = new Graph();
  let [made, stamped] = [0, 0];
  const node = new FunctionNode(g, unlimited, stamp, { capacity: 64, ordered: true });
  const check = (shared: Int32Array): void => assertEquals(shared.at(-1), ++stamped);
  makeEdge(node, new FunctionNode(g, serial, check, { capacity: 64 }));
  const report = await assertLevelsOff(count, bytes, async (buffers) => {
    for (let left = buffers; left > 0; left--) {
      await node.put(new Int32Array(new SharedArrayBuffer(bytes)).fill(made++));
    }
    await g.waitForAll();
    assertEquals(stamped, made);
  });
  await g.close();
  return report;
}

/**
 * Runs `count` items in equal rounds. The shared heap must be as it was after each. Resident memory rises and falls
 * with the collectors, so its lowest points are compared: from the second quarter to the last, it may gain only a
 * quarter of what keeping the items would cost.
 */
async function assertLevelsOff(
  count: number,
  itemBytes: number,
  run: (items: number) => Promise<void>,
): Promise<string> {
  startThreads();
  const heapBytes = heapBytesInUse();
  const resident: number[] = [];
  for (const round of range(SAMPLES)) {
    await run(Math.ceil(count / SAMPLES));
    assertEquals(heapBytesInUse(), heapBytes, `Round ${round + 1} left bytes in the shared heap`);
    resident.push(Math.round(process.memoryUsage.rss() / MIB));
  }
  const lowIn = (quarter: number): number => Math.min(...resident.slice(quarter * SAMPLES / 4).slice(0, SAMPLES / 4));
  const report = `resident MiB after each twentieth: ${resident.join(" ")}`;
  assertLess(lowIn(3) - lowIn(1), count / 2 * itemBytes / MIB / 4, report);
  return report;
}
