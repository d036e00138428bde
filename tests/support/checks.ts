/** Looking at a graph's counters, failures and warnings. */

import { assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { type Graph, NodeError, type NodeSnapshot } from "@millrace/flow";
import { statsOf } from "./graphs.ts";

/** Checks the given counters of a node, and no others. */
export function assertStats(g: Graph, node: { readonly name: string }, expected: Partial<NodeSnapshot>): void {
  const stats = statsOf(g, node);
  const keys = Object.keys(expected) as (keyof NodeSnapshot)[];
  assertEquals(Object.fromEntries(keys.map((key) => [key, stats[key]])), expected);
}

export function nodeErrorOf(promise: Promise<unknown>, text?: string): Promise<NodeError> {
  return assertRejects(() => promise, NodeError, text);
}

export async function assertAborts(promise: Promise<unknown>): Promise<void> {
  const error = await assertRejects(() => promise);
  assertInstanceOf(error, DOMException);
  if (error.name !== "AbortError") throw error;
}

/** What `run` writes with `console.warn`. */
export async function warningsOf(run: () => unknown): Promise<string[]> {
  const { warn } = console;
  const warnings: string[] = [];
  console.warn = (text: string) => void warnings.push(text);
  try {
    await run();
  } finally {
    console.warn = warn;
  }
  return warnings;
}
