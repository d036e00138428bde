/**
 * The split node. Any thread can take a join's tuple apart, or decode a copied array. An array that is passed by
 * reference may have getters, so it waits in the inbox for the owner to turn it into a tuple outside the lock.
 */

import { heapFullText } from "../../memory/heap.ts";
import { BlockType, bytesIn, childrenOf, copyMessage, freeMessage, hasType, Message } from "../../memory/message.ts";
import { Queue } from "../../memory/queue.ts";
import type { Address } from "../../memory/struct.ts";
import { read, storeCopy } from "../../memory/values.ts";
import { isMain } from "../../runtime/threads.ts";
import { isBehind, thisWorker } from "../../scheduler/worker.ts";
import { openJob } from "../jobs.ts";
import { discard, joinCall } from "../lineage.ts";
import { faultMessage } from "../notices.ts";
import type { Protocol } from "../protocol.ts";
import { callOf, Node, outletAt, Status } from "../records.ts";
import { emit } from "../routing.ts";
import { addInline, mayInline } from "../settling.ts";
import { defer, relayProtocol } from "./relay.ts";
import { ownerJobs } from "./sorter.ts";

export function isReference(message: Address): boolean {
  return message !== 0 && hasType(message, BlockType.ownerValue);
}

/**
 * Returns a message for each element, with 0 for one that cannot be stored. Returns undefined if the value is nested
 * too deeply for the stack that is left.
 */
function elementsOf(message: Address): Address[] | undefined {
  if (hasType(message, BlockType.tuple)) return childrenOf(Message.payload[message]).map(copyMessage);
  const elements: Address[] = [];
  try {
    const value = bytesIn(message) > 0 ? read(message) : undefined;
    for (const element of Array.isArray(value) ? value : []) elements.push(storeCopy(element));
    return elements;
  } catch {
    for (const element of elements) if (element !== 0) freeMessage(element);
  }
}

const relay = relayProtocol("split", (node, message) => {
  if (isReference(message) || isBehind(thisWorker)) return false;
  const count = Node.outletCount[node];
  const elements = elementsOf(message);
  if (elements === undefined) return faultMessage(node, message, "The stack overflowed as the message was split");
  if (elements.length !== count || elements.includes(0)) {
    elements.filter((element) => element !== 0).forEach(freeMessage);
    return faultMessage(
      node,
      message,
      elements.length === count ? heapFullText() : `Each message must be an array of ${count}`,
    );
  }
  elements.forEach((element, index) => emit(outletAt(node, index), joinCall(element, callOf(message))));
  discard(message);
  return true;
});

export const splitProtocol: Protocol = {
  ...relay,
  accept: (inlet, message) =>
    isReference(message) || isBehind(thisWorker) ? defer(inlet, message) : relay.accept(inlet, message),
  update(node) {
    const status = relay.update(node);
    // A thread that lacks attachments leaves the rest to the owner.
    if (isBehind(thisWorker) && Queue.size[node + Node.inbox] > 0) return Status.ready;
    if (!isReference(Queue.head[node + Node.inbox]) || Node.running[node] > 0) return status;
    if (!isMain || !mayInline()) return Status.ready;
    addInline(openJob(node));
    return Status.idle;
  },
  jobs: ownerJobs,
};
