/** A graph as it lies in shared memory. Any thread may touch these records, under the lock. */

import { Chain, Link } from "../memory/chain.ts";
import { Message } from "../memory/message.ts";
import { Queue } from "../memory/queue.ts";
import { type Address, struct } from "../memory/struct.ts";
import { MAX_INT32 } from "../runtime/describe.ts";
import { GraphQueues, Task } from "../scheduler/tasks.ts";

/** A limit or an amount of room that is none. */
export const UNBOUNDED: number = MAX_INT32;

export const Graphs = struct({
  live: Chain,
  alerts: Chain,
  /** The nodes that have flights with a timeout on the pool. */
  clocked: Chain,
  /** The nodes that are held back for want of memory, and whether puts are waiting for it on the owner. */
  throttled: Chain,
  hasWaitingPuts: "int",
  lastId: "int",
  closures: "int",
});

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
  hearsMisses: "int",
  /** Counts the changes of its edges. It wraps. */
  wiring: "int",
  /** The `Trace` that is being recorded, if any. */
  trace: "int",
  nodes: Chain,
  graphQueues: GraphQueues,

  /** Ready nodes and running jobs. */
  active: "int",
  /** Nodes that have work and cannot start it. */
  stalled: "int",
  reservations: "int",
  /** Reservations that ended when their body threw, and that may be released all the same. */
  forgiven: "float",
  holds: Chain,

  calls: Chain,
  /** Only the owner touches these. */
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
  isDirty: "int",
  /** Set when an edge or a `put` waits for one of its inlets. */
  wanted: "int",
  /** Set when the owner waits for its outbox. */
  awaited: "int",
  /** Set while it passes a message on, to notice one that comes round a cycle. */
  passing: "int",
  /** The room after it, and whether that is still good: a `Knowledge`. */
  room: "int",
  roomCache: "int",
  /** The first of the edges whose senders' `room` rests on this node. */
  dependents: "int",
  /** The `Reach` of what it emits, and the graph's `wiring` when that was found. */
  reach: "int",
  reachAt: "int",
  /** The most that its next run may have, and what one message took in the last. */
  batchLimit: "int",
  eachMs: "float",
  /** The new memory that its runs have lately taken, which is no less than one message's. */
  eachBytes: "int",
  /** Set on an algorithm's producer, which stays within `aheadBytes` however empty the heap is. */
  boundsReadAhead: "int",
  /** The `Backlog` that it is throttled by, its place among such nodes, and whether it may start once regardless. */
  throttle: "int",
  throttled: Link,
  hasPass: "int",
  /** How many `for await` loops are reading it. */
  readers: "int",

  /** Messages accepted, and messages ready to leave. */
  inbox: Queue,
  outbox: Queue,
  reserved: "int",
  /** How many messages it keeps in the racks of a join, or in the owner's tables. */
  filed: "int",
  /** How many of its messages are in jobs, besides the one that each job is running. */
  claimed: "int",
  /** How much of its capacity is kept for what its predecessors' runs may yet emit. */
  booked: "int",
  running: "int",

  peakQueued: "int",
  received: "float",
  completed: "float",
  failed: "float",
  rejected: "float",
  dropped: "float",
  missed: "float",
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
  /** A `Notice` for each `put` or `call` that waits for room. */
  waiting: Chain,
});

export const Outlet = struct({ node: "int", copies: "int", edges: Chain });

export const Edge = struct({
  outgoing: Link,
  incoming: Link,
  from: "int",
  to: "int",
  /** `waits` asks the receiver to prompt the sender once it has room. `refused` stays set until the sender has no more. */
  waits: "int",
  refused: "int",
  /** Whether it is among its receiver's `gauges`, and the next of those. */
  isDependent: "int",
  nextDependent: "int",
});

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
  tags: Chain,
  holds: Chain,
  /** Its records in queueing joins. */
  joins: Chain,
});

/**
 * Ties one message to its call, and says where the message rests, so that a failed call can be cleared away without a
 * search. `box` is the inbox or outbox of `node`, or 0. `previous` means nothing at the head of the box.
 */
export const CallTag = struct({ link: Link, call: "int", message: "int", node: "int", box: "int", previous: "int" });

/** The call that a message derives from. Address 0 reads as zeros, so one without a strand gives 0. */
export function callOf(message: Address): Address {
  return CallTag.call[Message.callTag[message]];
}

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
  return Queue.size[node + Node.inbox] + Queue.size[node + Node.outbox] + Node.filed[node] + Node.claimed[node] +
    (Node.reserved[node] === 0 ? 0 : 1);
}
