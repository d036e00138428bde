/**
 * Back-pressure: computes a port's room, which is how many more messages it can take. Any thread, under the lock.
 *
 * An unbounded node without a body has only the room that its successors have, so finding room is a graph search. It is
 * a memoised depth-first search with invalidation. `measure` caches each node's result in `Node.room`, and records each
 * edge that it reads in the receiver's `Node.dependents`. When a node changes, `forgetRoomBefore` follows those edges
 * upstream and clears the caches. Without them, a message would search the rest of a long chain at every node.
 *
 * A search also marks each edge on which it finds no room, so that the sender is updated when there is room again.
 */

import { Chain, Link } from "../memory/chain.ts";
import { assertLocked } from "../memory/lock.ts";
import { Queue } from "../memory/queue.ts";
import type { Address } from "../memory/struct.ts";
import { protocolOf } from "./protocol.ts";
import { Edge, GraphRecord, Inlet, Node, Outlet, outletAt, queued, UNBOUNDED } from "./records.ts";

/** The state of `Node.room`. It is `computing` while the current search visits the node's successors. */
const RoomCache = { invalid: 0, computing: 1, valid: 2 } as const;

/**
 * The stack of `measure` and `forgetRoomBefore`, local to this thread. In `measure`, a positive entry is a node to
 * visit, and a negative one is a node whose successors have all been visited.
 */
const stack: number[] = [];
/** Whether the current search has met a back edge. */
let sawCycle = false;

/** Whether any node in this node's graph has a capacity. */
export function isBounded(node: Address): boolean {
  return GraphRecord.bounded[Node.graph[node]] === 1;
}

/** How many more messages the port can take: zero or less when it is full. */
export function roomAt(inlet: Address): number {
  const node = Inlet.node[inlet];
  if (!isBounded(node)) return UNBOUNDED;
  if (passesOnRoom(inlet)) measure(node);
  return knownRoomAt(inlet);
}

/**
 * How many messages the node can send before any successor is full. A single-push node sends each message to just one
 * successor, so for it this is the room of the emptiest.
 */
export function roomAfter(node: Address): number {
  return isBounded(node) ? measure(node) : UNBOUNDED;
}

/** Invalidates every cached room that depends on `changed`. Call it when what that node holds changes. */
export function forgetRoomBefore(changed: Address): void {
  if (Node.dependents[changed] === 0) return;
  for (let node: Address | undefined = changed; node !== undefined; node = stack.pop()) {
    for (let edge = Node.dependents[node]; edge !== 0; edge = Edge.nextDependent[edge]) {
      const sender = Outlet.node[Edge.from[edge]];
      Edge.isDependent[edge] = 0;
      Node.roomCache[sender] = RoomCache.invalid;
      if (Node.dependents[sender] !== 0) stack.push(sender);
    }
    Node.dependents[node] = 0;
  }
}

/** Invalidates every cached room that depends on the edge. Call it before the edge is made or removed. */
export function forgetRoomOver(edge: Address): void {
  const sender = Outlet.node[Edge.from[edge]];
  Node.roomCache[sender] = RoomCache.invalid;
  forgetRoomBefore(sender);
  // This empties the receiver's `Node.dependents`, so that a removed edge does not stay in that list.
  forgetRoomBefore(Inlet.node[Edge.to[edge]]);
}

/** The room at the edge's receiver. If there is none, the sender will be prompted when there is. */
export function roomOver(edge: Address): number {
  const room = roomAt(Edge.to[edge]);
  if (room <= 0) awaitPrompt(edge);
  return room;
}

/** Asks the edge's receiver to prompt the sender, that is to mark it dirty, once the receiver has room. */
export function awaitPrompt(edge: Address): void {
  Edge.waits[edge] = 1;
  Node.hasWaiters[Inlet.node[Edge.to[edge]]] = 1;
}

/** Whether the port's room is that of its node's successors, because the node has neither a body nor a capacity. */
export function passesOnRoom(inlet: Address): boolean {
  const node = Inlet.node[inlet];
  return Node.capacity[node] === UNBOUNDED && Inlet.control[inlet] === 0 && protocolOf(node).relays;
}

/**
 * Returns the room after `start`, by an iterative post-order search through the nodes that pass on room. The room after
 * a node that is still being computed counts as unbounded, so a back edge adds no limit from further round the cycle.
 */
function measure(start: Address): number {
  assertLocked();
  if (Node.roomCache[start] === RoomCache.valid) return Node.room[start];
  let uncacheable: Address[] | undefined;
  for (let node: number | undefined = start; node !== undefined; node = stack.pop()) {
    if (node < 0) {
      Node.room[-node] = leastOverOutlets(-node);
      Node.roomCache[-node] = RoomCache.valid;
      if (sawCycle) (uncacheable ??= []).push(-node);
    } else if (Node.roomCache[node] === RoomCache.invalid) {
      Node.roomCache[node] = RoomCache.computing;
      Node.room[node] = UNBOUNDED;
      stack.push(-node);
      pushSuccessors(node);
    }
  }
  // Results computed after a back edge depend on where the search entered the cycle, so they are not cached.
  if (uncacheable) { for (const node of uncacheable) Node.roomCache[node] = RoomCache.invalid; }
  sawCycle = false;
  return Node.room[start];
}

function pushSuccessors(node: Address): void {
  for (let index = 0; index < Node.outletCount[node]; index++) {
    for (let edge = Chain.head[outletAt(node, index) + Outlet.edges]; edge !== 0; edge = Link.next[edge]) {
      if (passesOnRoom(Edge.to[edge])) stack.push(Inlet.node[Edge.to[edge]]);
    }
  }
}

/** Combines the successors' room: the minimum over an outlet's edges (maximum for single-push), then over outlets. */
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

/** Returns the receiver's room without searching, and records that the sender's cache depends on the receiver. */
function readRoomOver(edge: Address): number {
  const inlet = Edge.to[edge];
  const node = Inlet.node[inlet];
  if (Edge.isDependent[edge] === 0) {
    Edge.isDependent[edge] = 1;
    Edge.nextDependent[edge] = Node.dependents[node];
    Node.dependents[node] = edge;
  }
  if (Node.roomCache[node] === RoomCache.computing && passesOnRoom(inlet)) sawCycle = true;
  return knownRoomAt(inlet);
}

/** `roomAt` without the search: if the port passes on room, its node must have been visited already. */
function knownRoomAt(inlet: Address): number {
  const node = Inlet.node[inlet];
  // A control port takes signals, which use no capacity and are not sent on.
  if (Inlet.control[inlet] === 1) return UNBOUNDED;
  const room = passesOnRoom(inlet) ? Node.room[node] : Node.capacity[node];
  if (room === UNBOUNDED) return room;
  return room - (Node.capacity[node] === UNBOUNDED ? inTransit(node) : load(node));
}

/**
 * How much of the node's capacity is in use, or booked for what its predecessors' running batches may yet emit. Running
 * bodies count only if no concurrency limit bounds them.
 */
function load(node: Address): number {
  return queued(node) + Node.booked[node] + (Node.concurrency[node] === UNBOUNDED ? Node.running[node] : 0);
}

/**
 * How many of the node's messages wait only for a thread to pass them on. Those that wait for a join partner or for an
 * earlier sequence number do not count, as they could keep out the very message that they wait for.
 */
function inTransit(node: Address): number {
  // A priority queue (`sorts`) with nothing on offer: its stored messages wait only for the owner to refill the outbox.
  const awaitsOwner = protocolOf(node).sorts && Queue.size[node + Node.outbox] === 0 && Node.reserved[node] === 0;
  return Queue.size[node + Node.inbox] + (awaitsOwner ? Node.stored[node] : 0);
}
