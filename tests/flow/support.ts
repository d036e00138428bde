/** Helpers for the tests of whole flows. */

import { assertInstanceOf, assertRejects } from "@std/assert";
import { type EdgeSource, type EdgeTarget, type Graph, makeEdge, NodeError, QueueNode } from "@millrace/flow";

export { isPending, queueAfter } from "../graph/helpers.ts";

/** Connects each node to the next. */
export function chain<T>(first: EdgeSource<T>, ...rest: [...(EdgeTarget<T> & EdgeSource<T>)[], EdgeTarget<T>]): void {
  const senders = [first, ...rest] as EdgeSource<T>[];
  rest.forEach((receiver, index) => makeEdge(senders[index], receiver));
}

/** A queue that holds `items` and feeds `target`. */
export function queueInto<T>(g: Graph, target: EdgeTarget<T>, items: readonly NoInfer<T>[] = []): QueueNode<T> {
  const queue = new QueueNode<T>(g);
  for (const item of items) queue.tryPut(item);
  makeEdge(queue, target);
  return queue;
}

export function nodeErrorOf(promise: Promise<unknown>, text?: string): Promise<NodeError> {
  return assertRejects(() => promise, NodeError, text);
}

export async function assertAborts(promise: Promise<unknown>): Promise<void> {
  const error = await assertRejects(() => promise);
  assertInstanceOf(error, DOMException);
  if (error.name !== "AbortError") throw error;
}
