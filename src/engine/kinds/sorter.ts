/**
 * The sequencer and the keyed join, which order or match messages with a function of the user's. Only the owner thread
 * can call that function. So any thread puts into the inbox, the owner sorts the messages into tables outside the heap
 * (`owner/nodes/sorter.ts`), and any thread forwards those that the owner moves to the outbox.
 */

import { Message } from "../../memory/message.ts";
import { Queue } from "../../memory/queue.ts";
import type { Address } from "../../memory/struct.ts";
import { markDirty } from "../activity.ts";
import { dequeue, enqueue, enqueueFirst } from "../boxes.ts";
import { closeJob, openJob } from "../jobs.ts";
import { cancelMessage, hasFailedCall } from "../lineage.ts";
import { rejectCall } from "../notices.ts";
import type { JobProtocol, Protocol } from "../protocol.ts";
import { callOf, Inlet, Node, Status } from "../records.ts";
import { recordPeak } from "../routing.ts";
import { queueProtocol } from "./buffer.ts";
import { forward, takeHeld } from "./holder.ts";

/** Jobs that carry no messages. They only stop the graph from counting as idle while the owner works on the node. */
export const ownerJobs: JobProtocol = { claim: openJob, commit: closeJob };

/** A message taken from the inbox, and the port that it came in by. */
export interface Unsorted {
  readonly message: Address;
  readonly inlet: Address;
}

/** Accepts a message for the owner to sort. */
export function acceptUnsorted(inlet: Address, message: Address): true {
  const node = Inlet.node[inlet];
  Message.inlet[message] = inlet;
  enqueue(node, Node.inbox, message);
  recordPeak(node);
  markDirty(node);
  return true;
}

/** Hands the owner up to `most` messages from the inbox. From then on they count in `Node.stored`. */
export function takeUnsorted(node: Address, most: number): Unsorted[] {
  const taken = [];
  while (taken.length < most && Queue.size[node + Node.inbox] > 0) {
    const message = dequeue(node, Node.inbox);
    if (hasFailedCall(message)) {
      cancelMessage(node, message);
      continue;
    }
    taken.push({ message, inlet: Message.inlet[message] });
    // The field shares its word with `Message.position`, which later nodes read.
    Message.inlet[message] = 0;
    Node.stored[node]++;
  }
  return taken;
}

/** Returns to the inbox the messages that the owner had no time to sort. */
export function returnUnsorted(node: Address, taken: readonly Unsorted[]): void {
  for (const { message, inlet } of taken.toReversed()) {
    Message.inlet[message] = inlet;
    enqueueFirst(node, Node.inbox, message);
  }
  Node.stored[node] -= taken.length;
}

/** Forwards the outbox. Returns `ready`, which schedules the node on the owner, if the inbox has messages to sort. */
export function updateSorter(node: Address): Status {
  const status = forward(node);
  return Queue.size[node + Node.inbox] > 0 ? Status.ready : status;
}

export const sequencerProtocol: Protocol = {
  ...queueProtocol,
  kind: "sequencer",
  // All messages share one sequence, so separate calls would interfere with each other. A call's message is failed.
  accept: (inlet, message) =>
    callOf(message) === 0 ? acceptUnsorted(inlet, message) : rejectCall(Inlet.node[inlet], message),
  acceptBatch: undefined,
  update: updateSorter,
  jobs: ownerJobs,
};

export const keyedJoinProtocol: Protocol = {
  kind: "join",
  relays: true,
  accept: acceptUnsorted,
  update: updateSorter,
  take: takeHeld,
  jobs: ownerJobs,
};
