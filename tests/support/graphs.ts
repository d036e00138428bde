/** Small helpers for tests that build graphs. */

import { assert } from "@std/assert";
import {
  type EdgeSource,
  type EdgeTarget,
  FunctionNode,
  type Graph,
  makeEdge,
  type NodeSnapshot,
  QueueNode,
  type Receiver,
  type Sender,
  serial,
} from "@millrace/flow";

/** Gives `source` a closure successor, and returns the array that it fills. */
export function collect<T>(g: Graph, source: EdgeSource<T>): T[] {
  const seen: T[] = [];
  makeEdge(source, new FunctionNode(g, serial, (message: T) => void seen.push(message)));
  return seen;
}

/** Gives `source` a queue as its successor. */
export function queueAfter<T>(g: Graph, source: EdgeSource<T>): QueueNode<T> {
  const queue = new QueueNode<T>(g);
  makeEdge(source, queue);
  return queue;
}

/** A queue that holds `items` and feeds `target`. */
export function queueInto<T>(g: Graph, target: EdgeTarget<T>, items: readonly NoInfer<T>[] = []): QueueNode<T> {
  const queue = new QueueNode<T>(g);
  for (const item of items) queue.tryPut(item);
  makeEdge(queue, target);
  return queue;
}

/** Connects each node to the next. */
export function chain<T>(first: EdgeSource<T>, ...rest: [...(EdgeTarget<T> & EdgeSource<T>)[], EdgeTarget<T>]): void {
  const senders = [first, ...rest] as EdgeSource<T>[];
  rest.forEach((receiver, index) => makeEdge(senders[index], receiver));
}

/** Puts messages that must all be accepted. */
export function putAll<T>(receiver: Receiver<T>, messages: readonly NoInfer<T>[]): void {
  for (const message of messages) assert(receiver.tryPut(message), "A message was refused");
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
