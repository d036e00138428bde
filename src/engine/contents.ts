/** Going through all that a node holds. */

import { Message } from "../memory/message.ts";
import { extract, items } from "../memory/queue.ts";
import type { Address } from "../memory/struct.ts";
import { touch } from "./activity.ts";
import { cancelMessage, discard } from "./lineage.ts";
import { protocolOf } from "./protocol.ts";
import { Inlet, inletsOf, Node } from "./records.ts";

/** The node's messages in shared queues, with those that wait to get in. */
export function heldBy(node: Address): Address[] {
  return [
    ...inletsOf(node).flatMap((inlet) => items(inlet + Inlet.waiting)),
    ...items(node + Node.inbox),
    ...items(node + Node.outbox),
    ...Node.reserved[node] === 0 ? [] : [Node.reserved[node]],
    ...protocolOf(node).extras?.(node) ?? [],
  ];
}

/** Discards the messages in the inbox that `matches` picks. */
export function purgeInbox(node: Address, matches: (message: Address) => boolean): boolean {
  const found = extract(node + Node.inbox, matches);
  for (const message of found) {
    protocolOf(node).forget?.(node, message);
    cancelMessage(node, message);
  }
  return found.length > 0;
}

/** Discards the messages in the inbox and outbox that `matches` picks. */
export function purge(node: Address, matches: (message: Address) => boolean): void {
  const found = extract(node + Node.outbox, matches);
  for (const message of found) cancelMessage(node, message);
  if (purgeInbox(node, matches) || found.length > 0) touch(node);
}

/** Discards the message of one waiting put. False if it has been let in or refused already. */
export function withdraw(inlet: Address, waiter: number): boolean {
  const [message] = extract(inlet + Inlet.waiting, (message) => Message.note[message] === waiter, 1);
  if (message === undefined) return false;
  discard(message);
  touch(Inlet.node[inlet]);
  return true;
}

/** Empties a node that has no running body. */
export function clearNode(node: Address): void {
  purge(node, () => true);
  if (Node.reserved[node] !== 0) cancelMessage(node, Node.reserved[node]);
  protocolOf(node).clear?.(node);
  Node.reserved[node] = Node.aside[node] = 0;
}
