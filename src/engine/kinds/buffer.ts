/** The queue and the buffer. */

import { moveFirst } from "../../memory/queue.ts";
import { markDirty } from "../activity.ts";
import type { Protocol } from "../protocol.ts";
import { Inlet, Node } from "../records.ts";
import { recordPeak } from "../routing.ts";
import { forward, hold, peekHeld, takeHeld, takeNext } from "./holder.ts";

export const queueProtocol: Protocol = {
  kind: "queue",
  relays: true,
  singlePush: true,
  isFifo: true,
  accept: (inlet, message) => hold(Inlet.node[inlet], message),
  acceptBatch(inlet, messages, count) {
    const node = Inlet.node[inlet];
    moveFirst(messages, count, node + Node.outbox);
    recordPeak(node);
    markDirty(node);
    return true;
  },
  update: forward,
  peek: peekHeld,
  take: takeHeld,
};

export const bufferProtocol: Protocol = { ...queueProtocol, kind: "buffer", take: takeNext };
