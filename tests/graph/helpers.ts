/** Helpers for the tests of graphs, function nodes, buffers and the scheduler. */

import { assert, assertEquals } from "@std/assert";
import { type EdgeSource, type Graph, makeEdge, type NodeSnapshot, QueueNode, type Receiver } from "@millrace/flow";
import { nextTurn } from "../../src/runtime/host.ts";
import { statsOf } from "../support/graphs.ts";

/** Puts messages that must all be accepted. */
export function putAll<T>(receiver: Receiver<T>, messages: readonly NoInfer<T>[]): void {
  for (const message of messages) assert(receiver.tryPut(message), "A message was refused");
}

/** Gives `source` a queue as its successor. */
export function queueAfter<T>(g: Graph, source: EdgeSource<T>): QueueNode<T> {
  const queue = new QueueNode<T>(g);
  makeEdge(source, queue);
  return queue;
}

/** Whether `promise` outlasts the few turns of the event loop in which the owner would settle it. */
export async function isPending(promise: Promise<unknown>): Promise<boolean> {
  let pending = true;
  const settled = (): void => void (pending = false);
  promise.then(settled, settled);
  for (let turn = 0; turn < 10; turn++) await nextTurn();
  return pending;
}

/** Checks the given counters of a node, and no others. */
export function assertStats(g: Graph, node: { readonly name: string }, expected: Partial<NodeSnapshot>): void {
  const stats = statsOf(g, node);
  const keys = Object.keys(expected) as (keyof NodeSnapshot)[];
  assertEquals(Object.fromEntries(keys.map((key) => [key, stats[key]])), expected);
}

/** Keeps this thread from its event loop until `holds` does. No timer can fire meanwhile, so it has its own limit. */
export function spinUntil(holds: () => boolean): void {
  const deadline = performance.now() + 30_000;
  while (!holds()) assert(performance.now() < deadline, "The pool made no progress while the owner was busy");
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
