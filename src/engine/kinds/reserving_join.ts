/**
 * The reserving join. Its ports hold nothing: it peeks at its predecessors, and takes their messages only once a whole
 * tuple has been accepted. All of that happens in one hold of the lock, so competing joins cannot deadlock.
 *
 * It fails any message that belongs to a call (a tracked put), as it could pair that with a message of another call.
 */

import { Chain, Link } from "../../memory/chain.ts";
import { BlockType, compose, copyMessage } from "../../memory/message.ts";
import { type Address, wide } from "../../memory/struct.ts";
import { markDirty } from "../activity.ts";
import { discard } from "../lineage.ts";
import { rejectCall } from "../notices.ts";
import { type Protocol, protocolOf } from "../protocol.ts";
import { callOf, Edge, hasEdges, Inlet, inletAt, Node, Outlet, outletAt, Status } from "../records.ts";
import { roomAfter } from "../room.ts";
import { broadcast } from "../routing.ts";
import { mayMove } from "../settling.ts";
import { continueLater } from "./holder.ts";

export const reservingJoinProtocol: Protocol = {
  kind: "join",
  relays: true,
  reserves: true,
  mayRefuse: () => true,
  /** Refuses the offer, but marks the join dirty so that it checks its predecessors. */
  accept(inlet, message) {
    if (callOf(message) !== 0) return rejectCall(Inlet.node[inlet], message);
    markDirty(Inlet.node[inlet]);
    return false;
  },
  update(node) {
    const outlet = outletAt(node, 0);
    for (let senders = hasEdges(outlet) && findSenders(node); senders; senders = findSenders(node)) {
      if (roomAfter(node) <= 0) return Status.stalled;
      if (!mayMove()) return continueLater(node);
      const tuple = tupleFrom(senders);
      if (!broadcast(outlet, tuple)) {
        // Every successor refused. The tuple holds only copies, so the senders still have their messages.
        discard(tuple);
        break;
      }
      consume(node, senders);
    }
    return Status.idle;
  },
  take(node) {
    const senders = findSenders(node);
    if (senders === undefined) return 0;
    const tuple = tupleFrom(senders);
    consume(node, senders);
    return tuple;
  },
};

/** Returns a predecessor with a message for each port, or undefined if there is no such assignment. */
function findSenders(node: Address): Address[] | undefined {
  const senders: Address[] = [];
  for (let port = 0; port < Node.inletCount[node]; port++) if (!assign(node, port, senders, [])) return undefined;
  return senders;
}

/**
 * Finds a sender for `port`, by an augmenting path as in Kuhn's bipartite matching. A sender can serve only one port,
 * so a port that already has it gives it up if that port can find another. The exception is a sender that keeps its
 * message when it is read (`getCopies`), such as an overwrite node. `tried` lists the senders already visited.
 */
function assign(node: Address, port: number, senders: Address[], tried: Address[]): boolean {
  for (let link = Chain.head[inletAt(node, port) + Inlet.edges]; link !== 0; link = Link.next[link]) {
    // The link is embedded in an edge, so subtracting its offset gives the edge.
    const sender = Outlet.node[Edge.from[link - Edge.incoming]];
    if (tried.includes(sender) || !hasMessage(node, sender)) continue;
    tried.push(sender);
    const otherPort = protocolOf(sender).getCopies ? -1 : senders.indexOf(sender);
    if (otherPort >= 0 && !assign(node, otherPort, senders, tried)) continue;
    senders[port] = sender;
    return true;
  }
  return false;
}

/** Whether the sender has a message to reserve. First takes and fails any leading messages that belong to a call. */
function hasMessage(node: Address, sender: Address): boolean {
  const { peek, take } = protocolOf(sender);
  if (peek === undefined) return false;
  while (peek(sender) !== 0 && callOf(peek(sender)) !== 0) rejectCall(node, take!(sender));
  return peek(sender) !== 0;
}

/** Builds a tuple from a copy of each sender's next message. `consume` removes the originals. */
function tupleFrom(senders: Address[]): Address {
  return compose(BlockType.tuple, 0, senders.map((sender) => copyMessage(protocolOf(sender).peek!(sender))));
}

function consume(node: Address, senders: Address[]): void {
  for (const sender of senders) discard(protocolOf(sender).take!(sender));
  Node.received[wide(node)] += senders.length;
  Node.completed[wide(node)]++;
}
