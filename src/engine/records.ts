/** A graph as it lies in shared memory. Any thread may touch these records, under the lock. */

import { Chain, Link } from "../memory/chain.ts";
import { Queue } from "../memory/queue.ts";
import { type Address, struct } from "../memory/struct.ts";
import { MAX_INT32 } from "../runtime/describe.ts";
import { Task } from "../scheduler/lanes.ts";

/** A limit or an amount of room that is none. */
export const UNBOUNDED: number = MAX_INT32;

export const Graphs = struct({ live: Chain, alerts: Chain, lastId: "int", closures: "int" });

export const GraphRecord = struct({
  link: Link,
  alert: Link,
  id: "int",
  /** Also read without the lock, by a body that asks whether to stop. */
  cancelled: "int",
  /** Read likewise: a thread may look only after a reset has cleared `cancelled` again. It wraps. */
  resets: "int",
  /** The `Notice` of what cancelled the graph, until the owner takes it. */
  failure: "int",
  /** Whether any node has a capacity. If none has, nothing is ever full. */
  bounded: "int",
  walks: "int",
  topPriority: "int",
  /** The `Trace` that is being recorded, if any. */
  trace: "int",
  nodes: Chain,

  /** Ready nodes and running jobs. */
  active: "int",
  /** Nodes that have work and cannot start it. */
  stalled: "int",
  reservations: "int",
  holds: Chain,
  /** Messages that the owner has put or read from sources. It wraps. */
  puts: "int",

  calls: Chain,
  spareCalls: Chain,

  /** The rest is the owner's mail. `seenActive` is what the owner last saw. */
  seenActive: "int",
  alerted: "int",
  notices: Queue,
  reports: Chain,
});

/** `ready` means that the node is in a lane. */
export const Status = { idle: 0, ready: 1, stalled: 2 } as const;
export type Status = typeof Status[keyof typeof Status];

/** What all kinds of node have. A kind's own fields follow, and then the ports. */
export const Node = struct({
  task: Task,
  member: Link,
  graph: "int",
  /** The index of its `Protocol`. */
  kind: "int",
  inlets: "int",
  inletCount: "int",
  outlets: "int",
  outletCount: "int",
  capacity: "int",
  /** 0 without a body. */
  concurrency: "int",
  handlesErrors: "int",

  status: "int",
  /** Set while the node waits for its step, at the end of the current section. */
  touched: "int",
  /** Set when an edge or a `put` waits for one of its inlets. */
  wanted: "int",
  /** Set when the owner waits for its outbox. */
  awaited: "int",
  /** Set while it passes a message on, to notice one that comes round a cycle. */
  passing: "int",
  /** The room after it, as found in that one of the graph's `walks`. */
  room: "int",
  walk: "int",

  /** Messages accepted, and messages ready to leave. */
  inbox: Queue,
  outbox: Queue,
  reserved: "int",
  /** How many messages it holds elsewhere: reserved, unmatched, sorted by the owner, or claimed in a batch. */
  aside: "int",
  running: "int",

  peakQueued: "int",
  received: "float",
  completed: "float",
  failed: "float",
  rejected: "float",
  dropped: "float",
  cancelled: "float",
  busyMs: "float",
});

export const Inlet = struct({
  node: "int",
  /** Whether a threaded body may read what is put here. */
  copies: "int",
  /** Set on a port that takes signals: they are not counted, and go no further. */
  control: "int",
  edges: Chain,
  /** The messages of `put` and `call` that wait for room. Their note names the waiter. */
  waiting: Queue,
});

export const Outlet = struct({ node: "int", copies: "int", edges: Chain });

/** `waits` asks the receiver to prompt the sender once it has room. `refused` stays set until the sender has no more. */
export const Edge = struct({ outgoing: Link, incoming: Link, from: "int", to: "int", waits: "int", refused: "int" });

/** Kept until the graph closes and reused, so a stale address is safe to read, and `generation` exposes it. */
export const Call = struct({
  link: Link,
  report: Link,
  graph: "int",
  generation: "int",
  exit: "int",
  /** Its messages and its holds. It is finished at 0. */
  live: "int",
  /** Those of its messages that wait in joins. */
  parked: "int",
  /** Also read without the lock, like `GraphRecord.cancelled`. */
  failed: "int",
  failure: "int",
  reported: "int",
  results: Queue,
  holds: Chain,
  /** Its records in queueing joins. */
  joins: Chain,
});

export function inletAt(node: Address, index: number): Address {
  return Node.inlets[node] + index * Inlet.words;
}

export function outletAt(node: Address, index: number): Address {
  return Node.outlets[node] + index * Outlet.words;
}

export function indexOfInlet(inlet: Address): number {
  return (inlet - Node.inlets[Inlet.node[inlet]]) / Inlet.words;
}

export function inletsOf(node: Address): Address[] {
  return Array.from({ length: Node.inletCount[node] }, (_, index) => inletAt(node, index));
}

export function outletsOf(node: Address): Address[] {
  return Array.from({ length: Node.outletCount[node] }, (_, index) => outletAt(node, index));
}

export function hasEdges(outlet: Address): boolean {
  return Chain.size[outlet + Outlet.edges] > 0;
}

export function isCancelled(node: Address): boolean {
  return GraphRecord.cancelled[Node.graph[node]] === 1;
}

/** The messages that a node holds and has not started. */
export function queued(node: Address): number {
  return Queue.size[node + Node.inbox] + Queue.size[node + Node.outbox] + Node.aside[node];
}
