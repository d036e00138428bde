/**
 * Reachability analysis: which kinds of node a node's messages can reach before another body runs. That decides whether
 * batching could be observed. The result is cached until the graph's edges change.
 */

import { Chain, Link, members } from "../memory/chain.ts";
import type { Address } from "../memory/struct.ts";
import { runsOnOwner } from "../scheduler/ready_queues.ts";
import { Task } from "../scheduler/tasks.ts";
import { markDirty } from "./activity.ts";
import { protocolOf } from "./protocol.ts";
import { Edge, GraphRecord, Inlet, Node, Outlet, outletAt, outletsOf, UNBOUNDED } from "./records.ts";
import { passesOnRoom } from "./room.ts";

export const Reach = {
  /** Always set, so that 0 means "not computed yet". */
  known: 1,
  /** A node with a capacity. */
  bounded: 2,
  /** The same node by two routes. */
  twice: 4,
  /** A node that may refuse, with no buffer before it. */
  refuser: 8,
  /** A node of higher priority that the same thread could run. */
  urgent: 16,
  /** A lightweight node that the same thread could run. */
  lightweight: 32,
} as const;

/** Whether the node has any of the `Reach` flags in `what`. */
export function reaches(node: Address, what: number): boolean {
  const wiring = GraphRecord.edgeVersion[Node.graph[node]];
  if (Node.reach[node] === 0 || Node.reachAt[node] !== wiring) {
    Node.reach[node] = Reach.known | computeReach(node);
    Node.reachAt[node] = wiring;
  }
  return (Node.reach[node] & what) !== 0;
}

/** The search stack of `bookRoom`, local to this thread. */
const pending: Address[] = [];

/** Books room for `count` more messages in the bounded nodes that `sender` reaches. A negative `count` frees it. */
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

/** Computes the sender's `Reach` flags, by a breadth-first search through the nodes without a body. */
function computeReach(sender: Address): number {
  let found = 0;
  const seen = new Map<Address, boolean>();
  /** The search queue. `isKept` says whether a buffer on the route keeps what the node's successors refuse. */
  const queue: [node: Address, isKept: boolean][] = [[sender, false]];
  for (const [node, isKept] of queue) {
    for (const edge of outletsOf(node).flatMap((outlet) => members(outlet + Outlet.edges))) {
      const next = Inlet.node[Edge.to[edge]];
      if (Inlet.control[Edge.to[edge]] === 1) continue;
      const { relays, mayRefuse, passesOnRefusals = false } = protocolOf(next);
      found |= traitsOf(next, sender) | (!isKept && mayRefuse?.(next) ? Reach.refuser : 0);
      if (seen.has(next)) found |= Reach.twice;
      // Visit a node again only if this route has no such buffer and the earlier one had.
      if (seen.has(next) && (isKept || !seen.get(next))) continue;
      seen.set(next, isKept);
      if (relays) queue.push([next, (isKept && passesOnRefusals) || keepsRefused(next)]);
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

/**
 * Whether the node keeps a message that a successor refuses. A node that broadcasts keeps only what all its successors
 * refuse, so it must have just one.
 */
export function keepsRefused(node: Address): boolean {
  const { singlePush = false, take, getCopies } = protocolOf(node);
  return singlePush || (take !== undefined && !getCopies && Chain.size[outletAt(node, 0) + Outlet.edges] === 1);
}
