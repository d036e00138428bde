/** Gets and reservations from outside the graph. `get` and `reserve` return a message for the caller to free, or 0. */

import { copyMessage } from "../memory/message.ts";
import { Queue } from "../memory/queue.ts";
import { type Address, wide } from "../memory/struct.ts";
import { markDirty } from "./activity.ts";
import { enqueueFirst } from "./boxes.ts";
import { discard, leaveCall } from "./lineage.ts";
import { protocolOf } from "./protocol.ts";
import { Node } from "./records.ts";
import { collectGraph } from "./batches.ts";
import { settle } from "./settling.ts";

export function get(node: Address): Address {
  refill(node);
  const message = protocolOf(node).take?.(node) ?? 0;
  return message === 0 ? 0 : leaveCall(message);
}

export function reserve(node: Address): Address {
  refill(node);
  const { peek, take, getCopies } = protocolOf(node);
  const message = peek?.(node) ?? 0;
  if (message === 0) return 0;
  if (getCopies) return copyMessage(message);
  Node.reserved[node] = take!(node);
  Node.completed[wide(node)]--;
  return copyMessage(message);
}

export function release(node: Address): boolean {
  return endReservation(
    node,
    (message) => enqueueFirst(node, protocolOf(node).sorts ? Node.inbox : Node.outbox, message),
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
  if (message === 0) return protocolOf(node).getCopies ?? false;
  Node.reserved[node] = 0;
  settle(message);
  markDirty(node);
  return true;
}

/** Collects open batches if one may have borrowed the node's next message, or finished one that is due here. */
function refill(node: Address): void {
  if (Node.claimed[node] > 0 || !protocolOf(node).isFifo || Queue.size[node + Node.outbox] === 0) {
    collectGraph(Node.graph[node]);
    settle();
  }
}
