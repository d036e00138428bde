/**
 * The nodes that order or match messages with a function of the user's. Any thread puts into their inbox, the owner
 * sorts that into its own tables, and any thread forwards what the owner moves to the outbox.
 */

import { Message } from "../../memory/message.ts";
import { pop, push, Queue } from "../../memory/queue.ts";
import type { Address } from "../../memory/struct.ts";
import { touch } from "../activity.ts";
import { closeJob, openJob } from "../jobs.ts";
import { cancelMessage, isDoomed } from "../lineage.ts";
import { barCall } from "../notices.ts";
import type { JobProtocol, Protocol } from "../protocol.ts";
import { indexOfInlet, Inlet, Node, Status } from "../records.ts";
import { recordPeak } from "../routing.ts";
import { queueProtocol } from "./buffer.ts";
import { forward, takeHeld } from "./holder.ts";

/** A job that carries no messages, and only keeps the graph busy while the owner works on the node. */
export const ownerJobs: JobProtocol = { claim: openJob, commit: closeJob };

/** Accepts a message for the owner to sort. */
export function acceptUnsorted(node: Address, message: Address, port = 0): true {
  Message.note[message] = port;
  push(node + Node.inbox, message);
  recordPeak(node);
  touch(node);
  return true;
}

/** Hands the owner up to `most` messages from the inbox, which count as aside until it has filed them. */
export function takeUnsorted(node: Address, most: number): { message: Address; port: number }[] {
  const taken = [];
  while (taken.length < most && Queue.size[node + Node.inbox] > 0) {
    const message = pop(node + Node.inbox);
    if (isDoomed(message)) {
      cancelMessage(node, message);
      continue;
    }
    taken.push({ message, port: Message.note[message] });
    Message.note[message] = 0;
    Node.aside[node]++;
  }
  return taken;
}

export function sorterStep(node: Address): Status {
  const status = forward(node);
  return Queue.size[node + Node.inbox] > 0 ? Status.ready : status;
}

export const sequencerProtocol: Protocol = {
  ...queueProtocol,
  kind: "sequencer",
  accept: (inlet, message) => (Message.call[message] === 0 ? acceptUnsorted : barCall)(Inlet.node[inlet], message),
  acceptAll: undefined,
  step: sorterStep,
  jobs: ownerJobs,
};

export const keyedJoinProtocol: Protocol = {
  kind: "join",
  relays: true,
  accept: (inlet, message) => acceptUnsorted(Inlet.node[inlet], message, indexOfInlet(inlet)),
  step: sorterStep,
  take: takeHeld,
  jobs: ownerJobs,
};
