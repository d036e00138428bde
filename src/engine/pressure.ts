/**
 * Back-pressure from memory. Once the heap is half full, a node starts nothing while the nodes after it have enough
 * queued to keep the pool busy. So work drains from the downstream end, where memory is freed. Once the heap is
 * overfull, a single message downstream is enough to throttle the node. Any thread, under the lock.
 */

import { GRAPHS } from "../memory/areas.ts";
import { append, Chain, members, unlink } from "../memory/chain.ts";
import { fits, isOverfull, isTight, mayGoOutside, Share, wordsWithin } from "../memory/heap.ts";
import { PAGE_WORDS } from "../memory/pages.ts";
import { Queue } from "../memory/queue.ts";
import { type Address, WORD_BYTES } from "../memory/struct.ts";
import { threadsFor } from "../scheduler/ready_queues.ts";
import { markDirty } from "./activity.ts";
import { protocolOf } from "./protocol.ts";
import {
  Edge,
  GraphRecord,
  Graphs,
  hasEdges,
  Inlet,
  isCancelled,
  Node,
  Outlet,
  outletAt,
  outletsOf,
  queued,
} from "./records.ts";
import { roomAt } from "./room.ts";
import { aheadBytes, enoughForPool } from "./sizing.ts";

/**
 * What is queued downstream of a node: too little to throttle it, work for bodies, or results for the owner to read.
 */
export const Backlog = { none: 0, work: 1, reader: 2 } as const;

/**
 * Whether a node that could start must wait for memory. If so, lists the node to be checked again when the section
 * ends, and after each later one.
 */
export function isThrottled(node: Address): boolean {
  const isFull = isOverfull();
  if (!(isFull || isTight()) || Node.hasPass[node] === 1) return false;
  // Each async job takes memory too, so an overfull heap allows only one job for each thread.
  const hasEnough = isFull && Node.running[node] >= threadsFor(node);
  const least = isFull ? 0 : enoughForPool(Node.eachBytes[node], aheadBytes() / 8);
  const awaitsCallers = isFull && Chain.size[Node.graph[node] + GraphRecord.reports] > 0;
  const backlog = awaitsCallers
    ? Backlog.reader
    : hasEnough
    ? Backlog.work
    : backlogIn(successorsOf(node), least, node);
  if (backlog === Backlog.none) return false;
  if (Node.throttle[node] === Backlog.none) append(GRAPHS + Graphs.throttled, node + Node.throttled);
  Node.throttle[node] = backlog;
  return true;
}

/**
 * Returns the `Backlog` at `nodes`, searching breadth-first through nodes without a body for one in which `least`
 * messages wait. If `least` is 0, any queued or running message counts. Messages in a buffer that nothing reads do not
 * count, as they would never drain.
 */
export function backlogIn(nodes: Address[], least: number, except: Address = 0): number {
  const reached = new Set(nodes);
  let backlog: number = Backlog.none;
  for (const node of reached) {
    const { relays } = protocolOf(node);
    const isEnough = node !== except && (least === 0 ? queued(node) + Node.running[node] > 0 : queued(node) >= least);
    if (isEnough && Node.readers[node] > 0 && Queue.size[node + Node.outbox] > 0) return Backlog.reader;
    if (isEnough && (!relays || (protocolOf(node).singlePush && hasEdges(outletAt(node, 0))))) backlog = Backlog.work;
    if (relays) { for (const next of successorsOf(node)) reached.add(next); }
  }
  return backlog;
}

/** Unthrottles every node and marks it dirty, so that its update checks again. */
export function recheckThrottled(): void {
  for (const node of members(GRAPHS + Graphs.throttled, Node.throttled)) {
    unlink(GRAPHS + Graphs.throttled, node + Node.throttled);
    Node.throttle[node] = Backlog.none;
    markDirty(node);
  }
}

/**
 * Lets one node start a job in each graph that only throttling has stopped, as can happen in a cycle. It prefers a node
 * with a body to a source.
 */
export function grantPasses(): void {
  const byGraph = new Map<Address, Address[]>();
  for (const node of members(GRAPHS + Graphs.throttled, Node.throttled)) {
    const graph = Node.graph[node];
    if (isAtRest(graph) && !byGraph.get(graph)?.push(node)) byGraph.set(graph, [node]);
  }
  for (const [graph, nodes] of byGraph) {
    if (GraphRecord.stalled[graph] > nodes.length || nodes.some((node) => Node.throttle[node] === Backlog.reader)) {
      continue;
    }
    const node = nodes.find((node) => Node.concurrency[node] > 0) ?? nodes[0];
    Node.hasPass[node] = 1;
    markDirty(node);
  }
}

/**
 * Admission control for a put of `bytes`. Returns the share of the heap that it may use (`Share.result` allows an
 * overdraft), or undefined if it must wait in the owner's admission queue.
 */
export function admissionOf(inlet: Address, bytes: number): Share | undefined {
  const node = Inlet.node[inlet];
  const words = bytes / WORD_BYTES;
  if (!isTight(bytes) || words > wordsWithin(Share.input)) return Share.input;
  if (isCancelled(node) || Chain.size[inlet + Inlet.waiting] > 0 || roomAt(inlet) <= 0) return undefined;
  const doesFit = fits(words + PAGE_WORDS, Share.input);
  const backlog = backlogIn([node], doesFit ? enoughForPool(bytes, aheadBytes() / 8) : 0);
  const isStuck = isAtRest(Node.graph[node]) && GraphRecord.stalled[Node.graph[node]] === 0;
  if (backlog === Backlog.reader || (backlog === Backlog.work && !isStuck)) return undefined;
  if (doesFit) return Share.input;
  return mayGoOutside(words, Share.result) || members(GRAPHS + Graphs.live).every(isAtRest) ? Share.result : undefined;
}

function isAtRest(graph: Address): boolean {
  return GraphRecord.active[graph] === 0;
}

function successorsOf(node: Address): Address[] {
  const inlets = outletsOf(node).flatMap((outlet) => members(outlet + Outlet.edges)).map((edge) => Edge.to[edge]);
  return inlets.filter((inlet) => Inlet.control[inlet] === 0).map((inlet) => Inlet.node[inlet]);
}
