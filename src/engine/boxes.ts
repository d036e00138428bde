/**
 * Queue operations on a node's inbox and outbox that keep each `CallTag` up to date with where its message is. `box` is
 * `Node.inbox` or `Node.outbox`.
 */

import { Link } from "../memory/chain.ts";
import { Message } from "../memory/message.ts";
import {
  extract,
  mergeFirst,
  moveFirst,
  pop,
  push,
  pushFront,
  Queue,
  removeAfter,
  returnLast,
} from "../memory/queue.ts";
import type { Address } from "../memory/struct.ts";
import { hasCalls } from "./lineage.ts";
import { CallTag } from "./records.ts";

export function enqueue(node: Address, box: number, message: Address): void {
  track(message, node, node + box, Queue.tail[node + box]);
  push(node + box, message);
}

export function enqueueFirst(node: Address, box: number, message: Address): void {
  pushFront(node + box, message);
  retrack(node, box, 1);
}

/** Removes and returns the first message, or 0. */
export function dequeue(node: Address, box: number): Address {
  const message = pop(node + box);
  if (message !== 0) untrack(message);
  return message;
}

/** Moves the first `count` messages to the end of `queue`. */
export function dequeueBatch(node: Address, box: number, count: number, queue: Address): void {
  const first = Queue.head[node + box];
  moveFirst(node + box, count, queue);
  if (count > 0 && hasCalls(node)) {
    for (let message = first; message !== 0; message = Link.next[message]) untrack(message);
  }
}

/** Moves the last `count` messages of `queue` back to the front. */
export function requeueBatch(node: Address, box: number, count: number, queue: Address): void {
  returnLast(queue, count, node + box);
  retrack(node, box, count);
}

/** Moves the first `count` messages behind any of a lower `rank`. */
export function mergeFront(node: Address, box: number, count: number, rank: (message: Address) => number): void {
  const span = mergeFirst(node + box, count, rank);
  if (span > count) retrack(node, box, span);
}

/** Removes and returns the messages that `matches` picks. */
export function dequeueAll(node: Address, box: number, matches: (message: Address) => boolean): Address[] {
  const found = extract(node + box, matches);
  found.forEach(untrack);
  retrack(node, box, Queue.size[node + box]);
  return found;
}

/** Removes a call's message from wherever in its box it is. */
export function dequeueTagged(callTag: Address): void {
  const [box, message] = [CallTag.box[callTag], CallTag.message[callTag]];
  const previous = Queue.head[box] === message ? 0 : CallTag.previous[callTag];
  removeAfter(box, previous, message);
  untrack(message);
  if (Link.next[message] !== 0) track(Link.next[message], CallTag.node[callTag], box, previous);
}

function track(message: Address, node: Address, box: Address, previous: Address): void {
  const callTag = Message.callTag[message];
  if (callTag === 0) return;
  CallTag.node[callTag] = node;
  CallTag.box[callTag] = box;
  CallTag.previous[callTag] = previous;
}

function untrack(message: Address): void {
  if (Message.callTag[message] !== 0) CallTag.box[Message.callTag[message]] = 0;
}

/** Updates the tags of the first `count` messages, and of the next one, whose predecessor has changed. */
function retrack(node: Address, box: number, count: number): void {
  if (!hasCalls(node)) return;
  for (
    let message = Queue.head[node + box], previous = 0;
    message !== 0 && count-- >= 0;
    message = Link.next[message]
  ) {
    track(message, node, node + box, previous);
    previous = message;
  }
}
