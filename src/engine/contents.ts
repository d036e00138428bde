/** Listing and discarding the messages that a node holds. */

import { members } from "../memory/chain.ts";
import { items, Queue } from "../memory/queue.ts";
import type { Address } from "../memory/struct.ts";
import { markDirty } from "./activity.ts";
import { dequeue, dequeueTagged } from "./boxes.ts";
import { cancelMessage } from "./lineage.ts";
import { Notice } from "./notices.ts";
import { protocolOf } from "./protocol.ts";
import { CallTag, Inlet, inletsOf, Node } from "./records.ts";

/** The node's messages in the heap, including those of puts that wait for room. */
export function heldBy(node: Address): Address[] {
  return [
    ...inletsOf(node).flatMap((inlet) => members(inlet + Inlet.waiting)).map((notice) => Notice.message[notice]),
    ...items(node + Node.inbox),
    ...items(node + Node.outbox),
    ...Node.reserved[node] === 0 ? [] : [Node.reserved[node]],
    ...protocolOf(node).extras?.(node) ?? [],
  ];
}

/** Discards the messages that wait in the inbox. */
export function purgeInbox(node: Address): void {
  while (Queue.size[node + Node.inbox] > 0) discardQueued(node, dequeue(node, Node.inbox));
}

/** Discards a message of a failed call if it is in an inbox or an outbox, and returns whether it was. */
export function purgeTagged(callTag: Address): boolean {
  const node = CallTag.node[callTag];
  if (CallTag.box[callTag] === 0) return false;
  dequeueTagged(callTag);
  discardQueued(node, CallTag.message[callTag]);
  markDirty(node);
  return true;
}

/** Empties a node that has no running body. */
export function clearNode(node: Address): void {
  purgeInbox(node);
  while (Queue.size[node + Node.outbox] > 0) cancelMessage(node, dequeue(node, Node.outbox));
  if (Node.reserved[node] !== 0) cancelMessage(node, Node.reserved[node]);
  protocolOf(node).clear?.(node);
  Node.reserved[node] = Node.stored[node] = 0;
}

function discardQueued(node: Address, message: Address): void {
  protocolOf(node).forget?.(node, message);
  cancelMessage(node, message);
}
