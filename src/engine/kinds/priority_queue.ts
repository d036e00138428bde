/** The priority queue. The owner keeps the messages sorted, and moves only the greatest to the outbox. */

import { Queue } from "../../memory/queue.ts";
import type { Address } from "../../memory/struct.ts";
import type { Protocol } from "../protocol.ts";
import { Inlet, Node, Status } from "../records.ts";
import { queueProtocol } from "./buffer.ts";
import { forward, hold, peekHeld } from "./holder.ts";
import { ownerJobs } from "./sorter.ts";

/** While any message is unsorted, the one in the outbox may not be the greatest. */
function hasUnsorted(node: Address): boolean {
  return Queue.size[node + Node.inbox] > 0;
}

export function needsOwner(node: Address): boolean {
  return hasUnsorted(node) || (Node.stored[node] > 0 && Queue.size[node + Node.outbox] === 0);
}

export const priorityQueueProtocol: Protocol = {
  ...queueProtocol,
  kind: "priorityQueue",
  isFifo: false,
  sorts: true,
  accept: (inlet, message) => hold(Inlet.node[inlet], message, Node.inbox),
  acceptBatch: undefined,
  update(node) {
    const status = hasUnsorted(node) ? Status.idle : forward(node);
    return needsOwner(node) ? Status.ready : status;
  },
  peek: (node) => hasUnsorted(node) ? 0 : peekHeld(node),
  jobs: ownerJobs,
};
