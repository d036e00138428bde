/** For tests of nodes that run their bodies in batches. */

import type { FunctionNode, Graph, Receiver } from "@millrace/flow";
import { Node } from "../../src/engine/records.ts";
import { vertexOf } from "../../src/owner/node.ts";
import { range, statsOf } from "../support/graphs.ts";

const LEAST_BATCH = 16;

/** Feeds a node until its next claim would be a batch, and returns how many messages that took. */
export async function warmUp(
  g: Graph,
  node: FunctionNode<number, unknown>,
  entry: Receiver<number> = node,
): Promise<number> {
  while (Node.batchLimit[vertexOf(node).address] < LEAST_BATCH) {
    for (const n of range(500)) await entry.put(n);
    await g.waitForAll();
  }
  return statsOf(g, node).completed;
}

/** 0 to 99, with a negative number at `index`. */
export function markedAt(index: number): number[] {
  return range(100).map((n) => n === index ? -1 : n);
}
