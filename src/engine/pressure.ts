/**
 * Back-pressure from memory. Once the heap is half full, a node starts nothing while those after it have enough to go on
 * with, so work drains from the far end, where memory is freed. Once it is overfull, anything there at all is enough.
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
import { aheadBytes, enoughForPool, MAX_BATCH } from "./sizing.ts";

/** What lies ahead of a node: too little to hold it back, work for bodies, or results that the owner is to read. */
export const Backlog = { none: 0, work: 1, reader: 2 } as const;

/** Whether a node that could start must wait for memory. It is looked at again whenever anything has moved. */
export function isThrottled(node: Address): boolean {
  const isFull = isOverfull();
  const isWary = isFull || isTight() ||
    (Node.boundsReadAhead[node] === 1 && Node.eachBytes[node] * MAX_BATCH > aheadBytes());
  if (!isWary || Node.hasPass[node] === 1) return false;
  // Each flight takes a record.
  const hasEnough = isFull && Node.running[node] >= threadsFor(node);
  const least = isFull ? 0 : enoughForPool(Node.eachBytes[node], isTight() ? aheadBytes() / 8 : aheadBytes());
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
 * Looks at `nodes`, and on through those without a body, for one in which `least` messages wait. With 0, one that is
 * running will do. Messages that rest where nothing reads them would never make way, and do not count.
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

/** Has every throttled node take another step. */
export function recheckThrottled(): void {
  for (const node of members(GRAPHS + Graphs.throttled, Node.throttled)) {
    unlink(GRAPHS + Graphs.throttled, node + Node.throttled);
    Node.throttle[node] = Backlog.none;
    markDirty(node);
  }
}

/** Where only throttling has brought a graph to a stop, as in a cycle, lets one node go on. Bodies go before sources. */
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

/** What a put does about memory: it goes in, goes in on overdraft, or waits outside the heap. */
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
