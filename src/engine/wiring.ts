/** Making and removing edges, and tracking which ports need messages to be copies. Only the owner, under the lock. */

import { append, Chain, Link, members, prepend, unlink } from "../memory/chain.ts";
import { free } from "../memory/heap.ts";
import type { Address } from "../memory/struct.ts";
import { Task } from "../scheduler/tasks.ts";
import { markDirty } from "./activity.ts";
import { jobsAtWork } from "./jobs.ts";
import { protocolOf } from "./protocol.ts";
import { Edge, GraphRecord, Inlet, inletsOf, Node, Outlet, outletsOf } from "./records.ts";
import { forgetRoomOver } from "./room.ts";
import { preempt } from "./batches.ts";

/** Makes an edge in the zeroed record `edge`. A successor with a priority goes first, so single-push prefers it. */
export function connect(edge: Address, from: Address, to: Address): void {
  rewire(Outlet.node[from]);
  Edge.from[edge] = from;
  Edge.to[edge] = to;
  forgetRoomOver(edge);
  (Task.priority[Inlet.node[to]] > 0 ? prepend : append)(from + Outlet.edges, edge);
  append(to + Inlet.edges, edge + Edge.incoming);
  if (Inlet.copies[to] === 1) setCopies(upstreamOutlets(from, 0), 1);
  markDirty(Outlet.node[from]);
  protocolOf(Outlet.node[from]).connected?.(edge);
}

export function findEdge(from: Address, to: Address): Address {
  let edge = Chain.head[from + Outlet.edges];
  while (edge !== 0 && Edge.to[edge] !== to) edge = Link.next[edge];
  return edge;
}

export function disconnect(edge: Address): void {
  const from = Edge.from[edge];
  detach(edge);
  markDirty(Outlet.node[from]);
  // Flags in a cycle would keep each other set, so clear all that may depend on this edge, and then recompute them.
  const affected = upstreamOutlets(from, 1);
  setCopies(affected, 0);
  for (const outlet of affected) if (needsCopies(outlet)) setCopies(upstreamOutlets(outlet, 0), 1);
}

/** Removes the edges that leave a node. It leaves upstream `copies` flags stale, so call it for all nodes or none. */
export function disconnectAll(node: Address): void {
  for (const outlet of outletsOf(node)) members(outlet + Outlet.edges).forEach(detach);
  setCopies(outletsOf(node), 0);
}

/**
 * Returns `start` and the outlets that reach it without passing a body, visiting only those whose `copies` is `state`.
 */
export function upstreamOutlets(start: Address, state: 0 | 1): Set<Address> {
  const found = new Set(Outlet.copies[start] === state ? [start] : []);
  for (const outlet of found) {
    for (const inlet of relayInlets(Outlet.node[outlet])) {
      for (const edge of members(inlet + Inlet.edges, Edge.incoming)) {
        if (Outlet.copies[Edge.from[edge]] === state) found.add(Edge.from[edge]);
      }
    }
  }
  return found;
}

function needsCopies(outlet: Address): boolean {
  const feeds = (edge: Address): boolean => Inlet.copies[Edge.to[edge]] === 1;
  return members(outlet + Outlet.edges).some(feeds);
}

function setCopies(outlets: Iterable<Address>, copies: 0 | 1): void {
  for (const outlet of outlets) {
    Outlet.copies[outlet] = copies;
    const node = Outlet.node[outlet];
    for (const inlet of relayInlets(node)) {
      Inlet.copies[inlet] = copies || +outletsOf(node).some((sibling) => Outlet.copies[sibling] === 1);
    }
  }
}

/** The inlets whose messages the node passes on as they are. */
function relayInlets(node: Address): Address[] {
  return protocolOf(node).relays ? inletsOf(node).filter((inlet) => Inlet.control[inlet] === 0) : [];
}

function detach(edge: Address): void {
  rewire(Outlet.node[Edge.from[edge]]);
  forgetRoomOver(edge);
  unlink(Edge.from[edge] + Outlet.edges, edge);
  unlink(Edge.to[edge] + Inlet.edges, edge + Edge.incoming);
  free(edge);
}

/**
 * Call this before an edge changes. It preempts the graph's open batches, which were sized for the old edges and whose
 * finished results must go over those, and it invalidates each cached `Reach`.
 */
function rewire(sender: Address): void {
  const graph = Node.graph[sender];
  for (const job of jobsAtWork(graph)) preempt(job);
  GraphRecord.edgeVersion[graph]++;
}
