/** Back-pressure: how many more messages a port can take. Whoever finds none is prompted later. Under the lock. */

import { Chain, Link } from "../../memory/chain.ts";
import type { Address } from "../../memory/struct.ts";
import { protocolOf } from "./protocol.ts";
import { Edge, Graph, Inlet, Node, Outlet, outletAt, queued, UNBOUNDED } from "./records.ts";

/** How many nodes without a body are followed in one go, to spare the stack. */
export const MAX_RELAY_DEPTH = 256;

let depth = 0;
let sawFanIn = false;

export function isBounded(node: Address): boolean {
  return Graph.bounded[Node.graph[node]] === 1;
}

/** Zero or less when the port is full. */
export function roomAt(inlet: Address): number {
  const node = Inlet.node[inlet];
  if (!isBounded(node) || Inlet.control[inlet] === 1) return UNBOUNDED;
  if (Chain.size[inlet + Inlet.edges] > 1 || Node.inletCount[node] > 1) sawFanIn = true;
  if (Node.capacity[node] !== UNBOUNDED) {
    return Node.capacity[node] - queued(node) - (Node.concurrency[node] === UNBOUNDED ? Node.running[node] : 0);
  }
  if (!protocolOf(node).relays || Node.measuring[node] === 1 || depth === MAX_RELAY_DEPTH) return UNBOUNDED;
  Node.measuring[node] = 1;
  depth++;
  const room = roomAfter(node);
  depth--;
  Node.measuring[node] = 0;
  return room;
}

/** How many messages the node can send before a successor that needs them all is full, or all that share them are. */
export function roomAfter(node: Address): number {
  if (!isBounded(node)) return UNBOUNDED;
  const { singlePush } = protocolOf(node);
  let room = UNBOUNDED;
  for (let index = 0; index < Node.outletCount[node] && room > 0; index++) {
    const first = Chain.head[outletAt(node, index) + Outlet.edges];
    if (first !== 0) room = Math.min(room, singlePush ? mostRoom(first) : leastRoom(first));
  }
  return room;
}

/** `roomAfter`, but at most 1 where another sender could use up the same room while this one works. */
export function privateRoomAfter(node: Address): number {
  sawFanIn = false;
  const room = roomAfter(node);
  return sawFanIn && room !== UNBOUNDED ? Math.min(room, 1) : room;
}

export function roomOver(edge: Address): number {
  const room = roomAt(Edge.to[edge]);
  if (room <= 0) awaitPrompt(edge);
  return room;
}

/** Asks the edge's receiver to touch the sender once it has room. */
export function awaitPrompt(edge: Address): void {
  Edge.waits[edge] = 1;
  Node.wanted[Inlet.node[Edge.to[edge]]] = 1;
}

function leastRoom(edge: Address): number {
  let room = UNBOUNDED;
  for (; edge !== 0 && room > 0; edge = Link.next[edge]) room = Math.min(room, roomOver(edge));
  return room;
}

function mostRoom(edge: Address): number {
  let room = 0;
  for (; edge !== 0 && room !== UNBOUNDED; edge = Link.next[edge]) room = Math.max(room, roomOver(edge));
  return room;
}
