/** Back-pressure: how many more messages a port can take. Whoever finds none is prompted later. */

import { Chain, Link } from "../memory/chain.ts";
import { assertLocked } from "../memory/lock.ts";
import { Queue } from "../memory/queue.ts";
import type { Address } from "../memory/struct.ts";
import { protocolOf } from "./protocol.ts";
import { Edge, GraphRecord, Inlet, Node, Outlet, outletAt, queued, UNBOUNDED } from "./records.ts";

/** The walk's own stack: a node to visit, or the negative of one whose successors have been. */
const pending: number[] = [];
let sawFanIn = false;

export function isBounded(node: Address): boolean {
  return GraphRecord.bounded[Node.graph[node]] === 1;
}

/** Zero or less when the port is full. */
export function roomAt(inlet: Address): number {
  const node = Inlet.node[inlet];
  if (!isBounded(node)) return UNBOUNDED;
  if (passesOnRoom(inlet)) measure(node);
  return knownRoomAt(inlet);
}

/** How many messages the node can send before a successor that needs them all is full, or all that share them are. */
export function roomAfter(node: Address): number {
  return isBounded(node) ? measure(node) : UNBOUNDED;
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

function passesOnRoom(inlet: Address): boolean {
  const node = Inlet.node[inlet];
  return Node.capacity[node] === UNBOUNDED && Inlet.control[inlet] === 0 && protocolOf(node).relays;
}

/** Visits each node that passes on room once, successors first. One that is met again round a cycle limits nothing. */
function measure(start: Address): number {
  assertLocked();
  const graph = Node.graph[start];
  const walk = GraphRecord.walks[graph] = (GraphRecord.walks[graph] + 1 | 0) || 1;
  for (let node: number | undefined = start; node !== undefined; node = pending.pop()) {
    if (node < 0) {
      Node.room[-node] = leastOverOutlets(-node);
    } else if (Node.walk[node] !== walk) {
      Node.walk[node] = walk;
      Node.room[node] = UNBOUNDED;
      pending.push(-node);
      pushSuccessors(node);
    }
  }
  return Node.room[start];
}

function pushSuccessors(node: Address): void {
  for (let index = 0; index < Node.outletCount[node]; index++) {
    for (let edge = Chain.head[outletAt(node, index) + Outlet.edges]; edge !== 0; edge = Link.next[edge]) {
      if (passesOnRoom(Edge.to[edge])) pending.push(Inlet.node[Edge.to[edge]]);
    }
  }
}

function leastOverOutlets(node: Address): number {
  const pick = protocolOf(node).singlePush ? Math.max : Math.min;
  let least = UNBOUNDED;
  for (let index = 0; index < Node.outletCount[node]; index++) {
    let room: number | undefined;
    for (let edge = Chain.head[outletAt(node, index) + Outlet.edges]; edge !== 0; edge = Link.next[edge]) {
      const over = knownRoomAt(Edge.to[edge]);
      if (over <= 0) awaitPrompt(edge);
      room = pick(room ?? over, over);
    }
    least = Math.min(least, room ?? UNBOUNDED);
  }
  return least;
}

function knownRoomAt(inlet: Address): number {
  const node = Inlet.node[inlet];
  if (Inlet.control[inlet] === 1) return UNBOUNDED;
  const room = passesOnRoom(inlet) ? Node.room[node] : Node.capacity[node];
  if (room === UNBOUNDED) return room;
  if (Chain.size[inlet + Inlet.edges] > 1 || Node.inletCount[node] > 1) sawFanIn = true;
  return room - (Node.capacity[node] === UNBOUNDED ? inTransit(node) : load(node));
}

function load(node: Address): number {
  return queued(node) + (Node.concurrency[node] === UNBOUNDED ? Node.running[node] : 0);
}

/**
 * Messages that wait only for a thread to pass them on. Those that wait for a partner or their turn do not count: they
 * could keep out the very message that they wait for.
 */
function inTransit(node: Address): number {
  const awaitsOwner = protocolOf(node).sorts && Queue.size[node + Node.outbox] === 0 && Node.reserved[node] === 0;
  return Queue.size[node + Node.inbox] + (awaitsOwner ? Node.aside[node] : 0);
}
