/** Small helpers for tests that build graphs. */

import {
  type EdgeSource,
  FunctionNode,
  type Graph,
  makeEdge,
  type NodeSnapshot,
  type Sender,
  serial,
} from "@millrace/flow";
import { nextTurn } from "../../src/runtime/host.ts";

/** Gives `source` a closure successor, and returns the array that it fills. */
export function collect<T>(g: Graph, source: EdgeSource<T>): T[] {
  const seen: T[] = [];
  makeEdge(source, new FunctionNode(g, serial, (message: T) => void seen.push(message)));
  return seen;
}

/** Gets until there is nothing more. */
export function takeAll<T>(sender: Sender<T>): T[] {
  const taken: T[] = [];
  for (let item = sender.tryGet(); item !== undefined; item = sender.tryGet()) taken.push(item.value);
  return taken;
}

export function statsOf(g: Graph, node: { readonly name: string }): NodeSnapshot {
  return g.snapshot().nodes[g.nodes.indexOf(node as never)];
}

export function range(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index);
}

export function sorted(numbers: readonly number[]): number[] {
  return [...numbers].sort((a, b) => a - b);
}

/** Resolves once `holds` does, looking after each turn of the event loop. The test's timeout bounds it. */
export async function eventually(holds: () => boolean): Promise<void> {
  while (!holds()) await nextTurn();
}
