/**
 * Moving messages over edges. Any thread, under the lock.
 *
 * Unlike in oneTBB, an edge never switches from push to pull. A sender that is refused keeps its message and marks the
 * edge. A receiver that gains room prompts the marked senders: it marks them dirty, and their updates offer again. Both
 * happen under the lock, so no prompt is lost.
 */

import { append, Chain, Link, members, unlink } from "../memory/chain.ts";
import { heapFullText, isExhausted } from "../memory/heap.ts";
import { assertLocked } from "../memory/lock.ts";
import { pop, Queue } from "../memory/queue.ts";
import { type Address, wide } from "../memory/struct.ts";
import { storeCopy } from "../memory/values.ts";
import { markDirty } from "./activity.ts";
import { cancelMessage, capture, discard, discardAll, duplicate, hasCalls, hasFailedCall } from "./lineage.ts";
import { drop, failGraph, miss, newNotice, Notice, NoticeKind, post } from "./notices.ts";
import { protocolOf } from "./protocol.ts";
import { Edge, hasEdges, Inlet, inletAt, isCancelled, Node, Outlet, outletAt, queued } from "./records.ts";
import { awaitPrompt, forgetRoomBefore, roomAt, roomOver } from "./room.ts";

/** Gives the message to a port, ignoring its capacity. Returns false if the node refuses, and the caller keeps it. */
export function offer(inlet: Address, message: Address): boolean {
  assertLocked();
  const node = Inlet.node[inlet];
  const exhausted = isExhausted();
  if (exhausted && !isCancelled(node)) failGraph(newNotice(NoticeKind.fault, node, 0, storeCopy(heapFullText())));
  if (exhausted || hasFailedCall(message)) {
    cancelMessage(node, message);
  } else if (!protocolOf(node).accept(inlet, message)) {
    Node.rejected[wide(node)]++;
    return false;
  }
  forgetRoomBefore(node);
  if (Inlet.control[inlet] === 0) Node.received[wide(node)]++;
  return true;
}

/** A put from outside the graph, which a full or cancelled node refuses. */
export function offerDirectly(inlet: Address, message: Address): boolean {
  const node = Inlet.node[inlet];
  if (!isCancelled(node) && roomAt(inlet) > 0) return offer(inlet, message);
  Node.rejected[wide(node)]++;
  return false;
}

/** `offer` over an edge. If a refusal may be temporary, the sender will be prompted to try again. */
export function offerOver(edge: Address, message: Address): boolean {
  const inlet = Edge.to[edge];
  if (offer(inlet, message)) return true;
  if (protocolOf(Inlet.node[inlet]).isOpen?.(inlet) !== undefined) {
    Edge.refused[edge] = 1;
    awaitPrompt(edge);
  }
  return false;
}

/** Offers the message to every successor. False if none took it, which leaves it with the caller. */
export function broadcast(outlet: Address, message: Address): boolean {
  if (capture(outlet, message)) return true;
  let edge = Chain.head[outlet + Outlet.edges];
  if (edge === 0) return false;
  if (Link.next[edge] === 0) return offerOver(edge, message);
  let refusals: [edge: Address, offered: Address][] | undefined;
  for (; edge !== 0; edge = Link.next[edge]) {
    const offered = Link.next[edge] === 0 ? message : duplicate(message);
    if (!offerOver(edge, offered)) (refusals ??= []).push([edge, offered]);
  }
  if (refusals === undefined) return true;
  const delivered = refusals.length < Chain.size[outlet + Outlet.edges];
  for (const [edge, offered] of refusals) {
    if (delivered && !willBePulled(edge)) miss(Inlet.node[Edge.to[edge]], offered);
    else if (delivered || offered !== message) discard(offered);
  }
  return delivered;
}

/** Whether the sender keeps its value, and the receiver that refused it will come back for it. */
function willBePulled(edge: Address): boolean {
  const { reserves = false } = protocolOf(Inlet.node[Edge.to[edge]]);
  return protocolOf(Outlet.node[Edge.from[edge]]).getCopies === true && (reserves || Edge.refused[edge] === 1);
}

/**
 * Offers the message to successors until one takes it, and returns whether one did. Skips those that are full, and
 * those that the sender still awaits a prompt from.
 */
export function pushToOne(outlet: Address, message: Address): boolean {
  for (let edge = Chain.head[outlet + Outlet.edges]; edge !== 0; edge = Link.next[edge]) {
    if (Edge.waits[edge] === 0 && roomOver(edge) > 0 && offerOver(edge, message)) return true;
  }
  return false;
}

/** Broadcasts for a sender that cannot keep the message. If all successors refuse it, it is dropped. */
export function emit(outlet: Address, message: Address): void {
  if (broadcast(outlet, message)) return;
  if (hasEdges(outlet)) drop(Outlet.node[outlet], message);
  else discard(message);
}

/** Emits a queue of messages. Where one successor takes them all, they move in one piece. */
export function emitAll(outlet: Address, messages: Address): void {
  if (!hasEdges(outlet) && !hasCalls(Outlet.node[outlet])) return discardAll(messages);
  if (Queue.size[messages] === 0 || offerBatch(outlet, messages, Queue.size[messages])) return;
  for (let message = pop(messages); message !== 0; message = pop(messages)) emit(outlet, message);
}

/** Moves the first `count` messages to an only successor, full or not. False if they must be offered singly. */
export function offerBatch(outlet: Address, messages: Address, count: number): boolean {
  const edges = outlet + Outlet.edges;
  return Chain.size[edges] === 1 && !hasCalls(Outlet.node[outlet]) &&
    admitBatch(Edge.to[Chain.head[edges]], messages, count);
}

/** Like `offerBatch`, for one inlet. The messages must belong to no call. */
export function admitBatch(inlet: Address, messages: Address, count: number): boolean {
  const node = Inlet.node[inlet];
  if (!protocolOf(node).acceptBatch?.(inlet, messages, count)) return false;
  forgetRoomBefore(node);
  Node.received[wide(node)] += count;
  return true;
}

/** Updates the node's peak backlog. Call it after a message has come in. */
export function recordPeak(node: Address): void {
  const count = queued(node);
  if (count > Node.peakQueued[node]) Node.peakQueued[node] = count;
}

/** Admits the node's waiting puts and then prompts its waiting senders, as far as there is room. */
export function serveWaiting(node: Address): void {
  Node.hasWaiters[node] = 0;
  for (let index = 0; index < Node.inletCount[node]; index++) {
    const inlet = inletAt(node, index);
    if (admitPuts(inlet) && hasRoom(inlet)) promptSenders(inlet);
    else Node.hasWaiters[node] = 1;
  }
}

/** Whether a put that has just failed may yet succeed if it waits. */
export function mayAcceptLater(inlet: Address): boolean {
  if (roomAt(inlet) <= 0) return true;
  const refusers = new Set([inlet]);
  for (const refuser of refusers) {
    const node = Inlet.node[refuser];
    const { isOpen, passesOnRefusals } = protocolOf(node);
    if (isOpen === undefined) continue;
    if (!passesOnRefusals || !isOpen(refuser) || !hasEdges(outletAt(node, 0))) return true;
    for (const edge of members(outletAt(node, 0) + Outlet.edges)) refusers.add(Edge.to[edge]);
  }
  return false;
}

function hasRoom(inlet: Address): boolean {
  return (protocolOf(Inlet.node[inlet]).isOpen?.(inlet) ?? true) && roomAt(inlet) > 0;
}

/** Admits the port's waiting puts in order. Returns false if some must go on waiting. */
function admitPuts(inlet: Address): boolean {
  const waiting = inlet + Inlet.waiting;
  for (let notice = Chain.head[waiting]; notice !== 0; notice = Chain.head[waiting]) {
    if (!hasRoom(inlet)) return false;
    const admitted = offer(inlet, Notice.message[notice]);
    if (!admitted && mayAcceptLater(inlet)) return false;
    unlink(waiting, notice);
    // A refused message stays on its notice, so that its call cannot look finished before the owner has read that.
    if (admitted) Notice.message[notice] = 0;
    Notice.kind[notice] = admitted ? NoticeKind.admitted : NoticeKind.refused;
    post(notice);
  }
  return true;
}

/**
 * Marks the waiting senders dirty. The first is likely to take all the room, so its edge moves to the back, which makes
 * this round-robin.
 */
function promptSenders(inlet: Address): void {
  const edges = inlet + Inlet.edges;
  let first = 0;
  for (let link = Chain.head[edges]; link !== 0; link = Link.next[link]) {
    const edge = link - Edge.incoming;
    if (Edge.waits[edge] === 0) continue;
    Edge.waits[edge] = 0;
    markDirty(Outlet.node[Edge.from[edge]]);
    first ||= link;
  }
  if (first === 0 || first === Chain.tail[edges]) return;
  unlink(edges, first);
  append(edges, first);
}
