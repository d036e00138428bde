/** What a node's messages can meet before the next body runs, which decides whether anything could notice a run. */

import { Chain, Link, members } from "../memory/chain.ts";
import type { Address } from "../memory/struct.ts";
import { runsOnOwner } from "../scheduler/ready_queues.ts";
import { Task } from "../scheduler/tasks.ts";
import { markDirty } from "./activity.ts";
import { protocolOf } from "./protocol.ts";
import { Edge, GraphRecord, Inlet, Node, Outlet, outletAt, outletsOf, UNBOUNDED } from "./records.ts";
import { passesOnRoom } from "./room.ts";

export const Reach = {
  /** Always set, so that a new node's 0 is no answer. */
  known: 1,
  /** A node with a capacity. */
  bounded: 2,
  /** One node by two routes. */
  twice: 4,
  /** A node that may refuse, with no buffer before it. */
  refuser: 8,
  /** A more urgent node, or a lightweight one, that the same thread could run. */
  urgent: 16,
  lightweight: 32,
} as const;

export function reaches(node: Address, what: number): boolean {
  const wiring = GraphRecord.wiring[Node.graph[node]];
  if (Node.reach[node] === 0 || Node.reachAt[node] !== wiring) {
    Node.reach[node] = Reach.known | survey(node);
    Node.reachAt[node] = wiring;
  }
  return (Node.reach[node] & what) !== 0;
}

/** The walk's own stack, which belongs to the thread. */
const pending: Address[] = [];

/** Keeps room for `count` more messages in the bounded nodes that `sender` reaches, or with less than 0 frees it. */
export function bookRoom(sender: Address, count: number): void {
  for (let node: Address | undefined = sender; node !== undefined; node = pending.pop()) {
    for (let index = 0; index < Node.outletCount[node]; index++) {
      for (let edge = Chain.head[outletAt(node, index) + Outlet.edges]; edge !== 0; edge = Link.next[edge]) {
        const next = Inlet.node[Edge.to[edge]];
        if (passesOnRoom(Edge.to[edge])) {
          pending.push(next);
        } else if (Node.capacity[next] !== UNBOUNDED) {
          Node.booked[next] += count;
          markDirty(next);
        }
      }
    }
  }
}

function survey(sender: Address): number {
  let found = 0;
  const seen = new Map<Address, boolean>();
  /** The nodes that pass messages on, and whether a buffer on the way keeps what is refused. */
  const passers: [node: Address, isKept: boolean][] = [[sender, false]];
  for (const [node, isKept] of passers) {
    for (const edge of outletsOf(node).flatMap((outlet) => members(outlet + Outlet.edges))) {
      const next = Inlet.node[Edge.to[edge]];
      if (Inlet.control[Edge.to[edge]] === 1) continue;
      const { relays, mayRefuse, passesOnRefusals = false } = protocolOf(next);
      found |= traitsOf(next, sender) | (!isKept && mayRefuse?.(next) ? Reach.refuser : 0);
      if (seen.has(next)) found |= Reach.twice;
      // It is worth a second visit only by a route on which nothing is kept.
      if (seen.has(next) && (isKept || !seen.get(next))) continue;
      seen.set(next, isKept);
      if (relays) passers.push([next, (isKept && passesOnRefusals) || keepsRefused(next)]);
    }
  }
  return found;
}

function traitsOf(node: Address, sender: Address): number {
  const bounded = Node.capacity[node] === UNBOUNDED ? 0 : Reach.bounded;
  if (runsOnOwner(node) !== (protocolOf(sender).relays || runsOnOwner(sender))) return bounded;
  return bounded | (Task.priority[node] > Task.priority[sender] ? Reach.urgent : 0) |
    (protocolOf(node).isLightweight?.(node) ? Reach.lightweight : 0);
}

/** A node that broadcasts keeps only what all its successors refuse. */
export function keepsRefused(node: Address): boolean {
  const { singlePush = false, take, lends } = protocolOf(node);
  return singlePush || (take !== undefined && !lends && Chain.size[outletAt(node, 0) + Outlet.edges] === 1);
}
