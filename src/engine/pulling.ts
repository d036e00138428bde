/** Gets and reservations from outside the graph. Each that finds a message returns one for the caller to free. */

import { copyMessage } from "../memory/message.ts";
import { pushFront } from "../memory/queue.ts";
import { type Address, wide } from "../memory/struct.ts";
import { touch } from "./activity.ts";
import { recallLoans } from "./jobs.ts";
import { discard, leaveCall } from "./lineage.ts";
import { protocolOf } from "./protocol.ts";
import { Node } from "./records.ts";

export function get(node: Address): Address {
  recallLoans(node);
  const message = protocolOf(node).take?.(node) ?? 0;
  return message === 0 ? 0 : leaveCall(message);
}

export function reserve(node: Address): Address {
  recallLoans(node);
  const { peek, take, lends } = protocolOf(node);
  const message = peek?.(node) ?? 0;
  if (message === 0) return 0;
  if (lends) return copyMessage(message);
  Node.reserved[node] = take!(node);
  Node.completed[wide(node)]--;
  Node.aside[node]++;
  return copyMessage(message);
}

export function release(node: Address): boolean {
  return endReservation(
    node,
    (message) => pushFront(node + (protocolOf(node).sorts ? Node.inbox : Node.outbox), message),
  );
}

export function consume(node: Address): boolean {
  return endReservation(node, (message) => {
    Node.completed[wide(node)]++;
    discard(message);
  });
}

function endReservation(node: Address, settle: (message: Address) => void): boolean {
  const message = Node.reserved[node];
  if (message === 0) return protocolOf(node).lends ?? false;
  Node.reserved[node] = 0;
  Node.aside[node]--;
  settle(message);
  touch(node);
  return true;
}
