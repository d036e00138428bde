/** The overwrite and write-once nodes. Each holds one value, which is the only message in its outbox. */

import { Chain, Link } from "../../memory/chain.ts";
import { copyMessage } from "../../memory/message.ts";
import { Queue } from "../../memory/queue.ts";
import type { Address } from "../../memory/struct.ts";
import { markDirty } from "../activity.ts";
import { enqueue } from "../boxes.ts";
import { discard, discardAll } from "../lineage.ts";
import type { Protocol } from "../protocol.ts";
import { Edge, Inlet, isCancelled, Node, Outlet, outletAt, Status } from "../records.ts";
import { awaitPrompt, roomOver } from "../room.ts";
import { broadcast, offerOver, recordPeak } from "../routing.ts";
import { mayMove } from "../settling.ts";
import { continueLater } from "./holder.ts";
import { relayProtocol } from "./relay.ts";

export function heldValue(node: Address): Address {
  return Queue.head[node + Node.outbox];
}

/** Keeps a copy of each message, which belongs to no call, and broadcasts the original. */
const relay = relayProtocol("overwrite", (node, message) => {
  discardAll(node + Node.outbox);
  enqueue(node, Node.outbox, copyMessage(message));
  recordPeak(node);
  if (!broadcast(outletAt(node, 0), message)) discard(message);
  return true;
});

function sendValue(edge: Address): boolean {
  const copy = copyMessage(heldValue(Outlet.node[Edge.from[edge]]));
  const taken = offerOver(edge, copy);
  if (!taken) discard(copy);
  return taken;
}

/**
 * Resends the value to each receiver that has refused once, whenever it has room. That emulates oneTBB's pull mode, in
 * which the value is never used up.
 */
function answerPulls(node: Address): Status {
  for (let edge = Chain.head[outletAt(node, 0) + Outlet.edges]; edge !== 0; edge = Link.next[edge]) {
    if (Edge.refused[edge] === 0 || Edge.waits[edge] === 1) continue;
    if (heldValue(node) === 0) {
      Edge.refused[edge] = 0;
    } else if (!mayMove()) {
      return continueLater(node);
    } else if (roomOver(edge) > 0 && sendValue(edge)) {
      awaitPrompt(edge);
      markDirty(Inlet.node[Edge.to[edge]]);
    }
  }
  return Status.idle;
}

export const overwriteProtocol: Protocol = {
  ...relay,
  getCopies: true,
  update: (node) => relay.update(node) || answerPulls(node),
  connected(edge) {
    const node = Outlet.node[Edge.from[edge]];
    if (heldValue(node) !== 0 && !isCancelled(node)) sendValue(edge);
  },
  peek: heldValue,
  take: (node) => heldValue(node) === 0 ? 0 : copyMessage(heldValue(node)),
};

export const writeOnceProtocol: Protocol = {
  ...overwriteProtocol,
  kind: "writeOnce",
  mayRefuse: () => true,
  accept(inlet, message) {
    const node = Inlet.node[inlet];
    return heldValue(node) === 0 && Queue.size[node + Node.inbox] === 0 && relay.accept(inlet, message);
  },
};
