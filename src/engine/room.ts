/**
 * Back-pressure: how many more messages a port can take. Whoever finds none is prompted later.
 *
 * A node remembers the room after it until something there changes, so a message on its way down a long chain of nodes
 * without a body does not measure the rest of the chain at each one.
 */

import { Chain, Link } from "../memory/chain.ts";
import { assertLocked } from "../memory/lock.ts";
import { Queue } from "../memory/queue.ts";
import type { Address } from "../memory/struct.ts";
import { protocolOf } from "./protocol.ts";
import { Edge, GraphRecord, Inlet, Node, Outlet, outletAt, queued, UNBOUNDED } from "./records.ts";

const RoomCache = { none: 0, pending: 1, good: 2 } as const;

/** These belong to the thread. A walk's stack has a node to visit, or the negative of one whose successors have been. */
const pending: number[] = [];
let sawCycle = false;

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

/** Call this when what the node holds has changed, or is about to. */
export function forgetRoomBefore(changed: Address): void {
  if (Node.dependents[changed] === 0) return;
  for (let node: Address | undefined = changed; node !== undefined; node = pending.pop()) {
    for (let edge = Node.dependents[node]; edge !== 0; edge = Edge.nextDependent[edge]) {
      const sender = Outlet.node[Edge.from[edge]];
      Edge.isDependent[edge] = 0;
      Node.roomCache[sender] = RoomCache.none;
      if (Node.dependents[sender] !== 0) pending.push(sender);
    }
    Node.dependents[node] = 0;
  }
}

/** Call this before an edge is made or removed. */
export function forgetRoomOver(edge: Address): void {
  const sender = Outlet.node[Edge.from[edge]];
  Node.roomCache[sender] = RoomCache.none;
  forgetRoomBefore(sender);
  forgetRoomBefore(Inlet.node[Edge.to[edge]]);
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

export function passesOnRoom(inlet: Address): boolean {
  const node = Inlet.node[inlet];
  return Node.capacity[node] === UNBOUNDED && Inlet.control[inlet] === 0 && protocolOf(node).relays;
}

/** Visits each node that passes on room once, successors first. One that is met again round a cycle limits nothing. */
function measure(start: Address): number {
  assertLocked();
  if (Node.roomCache[start] === RoomCache.good) return Node.room[start];
  let inCycle: Address[] | undefined;
  for (let node: number | undefined = start; node !== undefined; node = pending.pop()) {
    if (node < 0) {
      Node.room[-node] = leastOverOutlets(-node);
      Node.roomCache[-node] = RoomCache.good;
      if (sawCycle) (inCycle ??= []).push(-node);
    } else if (Node.roomCache[node] === RoomCache.none) {
      Node.roomCache[node] = RoomCache.pending;
      Node.room[node] = UNBOUNDED;
      pending.push(-node);
      pushSuccessors(node);
    }
  }
  // What a walk finds in a cycle depends on where it came in.
  if (inCycle) { for (const node of inCycle) Node.roomCache[node] = RoomCache.none; }
  sawCycle = false;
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
      const over = readRoomOver(edge);
      if (over <= 0) awaitPrompt(edge);
      room = pick(room ?? over, over);
    }
    least = Math.min(least, room ?? UNBOUNDED);
  }
  return least;
}

function readRoomOver(edge: Address): number {
  const inlet = Edge.to[edge];
  const node = Inlet.node[inlet];
  if (Edge.isDependent[edge] === 0) {
    Edge.isDependent[edge] = 1;
    Edge.nextDependent[edge] = Node.dependents[node];
    Node.dependents[node] = edge;
  }
  if (Node.roomCache[node] === RoomCache.pending && passesOnRoom(inlet)) sawCycle = true;
  return knownRoomAt(inlet);
}

function knownRoomAt(inlet: Address): number {
  const node = Inlet.node[inlet];
  if (Inlet.control[inlet] === 1) return UNBOUNDED;
  const room = passesOnRoom(inlet) ? Node.room[node] : Node.capacity[node];
  if (room === UNBOUNDED) return room;
  return room - (Node.capacity[node] === UNBOUNDED ? inTransit(node) : load(node));
}

function load(node: Address): number {
  return queued(node) + Node.booked[node] + (Node.concurrency[node] === UNBOUNDED ? Node.running[node] : 0);
}

/**
 * Messages that wait only for a thread to pass them on. Those that wait for a partner or their turn do not count: they
 * could keep out the very message that they wait for.
 */
function inTransit(node: Address): number {
  const awaitsOwner = protocolOf(node).sorts && Queue.size[node + Node.outbox] === 0 && Node.reserved[node] === 0;
  return Queue.size[node + Node.inbox] + (awaitsOwner ? Node.filed[node] : 0);
}
