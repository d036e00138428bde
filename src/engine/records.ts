/**
 * The records of a graph in the shared heap. Any thread may touch them under the lock, except where a field says
 * otherwise.
 */

import { Chain, Link } from "../memory/chain.ts";
import { Message } from "../memory/message.ts";
import { Queue } from "../memory/queue.ts";
import { type Address, struct } from "../memory/struct.ts";
import { MAX_INT32 } from "../runtime/describe.ts";
import { GraphQueues, Task } from "../scheduler/tasks.ts";

/** The value of a capacity, a concurrency or an amount of room that has no limit. */
export const UNBOUNDED: number = MAX_INT32;

/** What all graphs share. There is one such record, at `GRAPHS`. */
export const Graphs = struct({
  live: Chain,
  /** The graphs that need the owner's attention. */
  alerts: Chain,
  /** The nodes that have async jobs with a timeout on pool threads. */
  clocked: Chain,
  /** The nodes that may not start work until memory is freed: see `pressure.ts`. */
  throttled: Chain,
  /** Whether puts are waiting for memory in the owner's admission queues. */
  hasWaitingPuts: "int",
  lastId: "int",
  /** How many graphs have closed. Pool threads watch it to know when to drop their cached executors. */
  closedCount: "int",
});

export const GraphRecord = struct({
  link: Link,
  alert: Link,
  id: "int",
  /** Also read without the lock, by a body that asks whether to stop. */
  cancelled: "int",
  /**
   * Counts resets, and wraps. Also read without the lock, by a body that may look only after a reset has cleared
   * `cancelled` again.
   */
  resets: "int",
  /** The `Notice` of what cancelled the graph, until the owner takes it. */
  failure: "int",
  /** Whether any node has a capacity. If none has, nothing is ever full. */
  bounded: "int",
  /** Whether the graph has an `onMiss` handler. */
  hasMissHandler: "int",
  /** A version number for the graph's edges, which invalidates each `Node.reach`. It wraps. */
  edgeVersion: "int",
  /** The `Trace` that is being recorded, if any. */
  trace: "int",
  nodes: Chain,
  graphQueues: GraphQueues,

  /** The number of ready nodes and running jobs. */
  active: "int",
  /** The number of nodes that have work and cannot start it. */
  stalled: "int",
  /** The number of wait reservations: see `holds.ts`. */
  reservations: "int",
  /** How many reservations were released because their body threw. A later `releaseWait()` for one is not an error. */
  forgiven: "float",
  /** The `Hold` records that belong to no call. */
  holds: Chain,

  calls: Chain,
  /** Finished `Call` records, kept for reuse. Only the owner touches this list. */
  spareCalls: Chain,

  /** What the owner last saw of `active`. */
  seenActive: "int",
  /** Whether the graph is in `Graphs.alerts`. */
  alerted: "int",
  /** The notices that the owner has yet to read. */
  notices: Queue,
  /** The calls that may have finished or failed, for the owner to check. */
  reports: Chain,
});

/** A `ready` node is in a ready queue. A `stalled` node has work that it cannot start. */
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
  /** The number of slots, which is how many jobs it may have at once. 0 for a node without a body. */
  concurrency: "int",
  handlesErrors: "int",

  status: "int",
  /** Set while the node is due an update, which happens before the current section ends. */
  isDirty: "int",
  /** Set when an edge or a `put` waits for one of its inlets. */
  hasWaiters: "int",
  /** Set while the owner waits for a message to reach the outbox. */
  awaited: "int",
  /** Set while the node passes a message on, to detect a message that comes back round a cycle. */
  passing: "int",
  /** The cached result of `roomAfter`: see `room.ts`. */
  room: "int",
  /** Whether `room` is valid: a `RoomCache`. */
  roomCache: "int",
  /** The head of the list of incoming edges whose senders' cached `room` depends on this node. */
  dependents: "int",
  /** The cached `Reach` flags of what the node emits. */
  reach: "int",
  /** The graph's `edgeVersion` when `reach` was computed. */
  reachAt: "int",
  /** The most messages that the node's next batch may have. */
  batchLimit: "int",
  /** The mean time for one message in the last batch. */
  eachMs: "float",
  /** A decaying maximum of the bytes that a batch allocates, used as an upper estimate for one message. */
  eachBytes: "int",
  /** The `Backlog` that throttles the node, if any. */
  throttle: "int",
  /** Its link in `Graphs.throttled`. */
  throttled: Link,
  /** Whether it may start one job in spite of throttling. */
  hasPass: "int",
  /** How many `for await` loops are reading it. */
  readers: "int",

  /** Messages that were accepted and wait to be processed. */
  inbox: Queue,
  /** Messages that are ready to leave. */
  outbox: Queue,
  /** The message that is reserved from outside the graph, or 0. */
  reserved: "int",
  /** How many messages it keeps in a join's port queues, or in the owner's tables. */
  stored: "int",
  /** How many of its messages are in jobs, besides the one that each job is running. */
  claimed: "int",
  /** How much of its capacity is booked for what its predecessors' open batches may yet emit. */
  booked: "int",
  /** How many of its slots are taken by jobs. */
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
  /** Whether messages put here must be copies, because a threaded body may read them. */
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
  /** Asks the receiver to prompt the sender once it has room. */
  waits: "int",
  /** Set when the receiver refuses a message. An overwrite node then keeps offering its value, until it has none. */
  refused: "int",
  /** Whether the edge is in its receiver's `Node.dependents` list. */
  isDependent: "int",
  /** The next edge in that list. */
  nextDependent: "int",
});

/**
 * The record of a call. It is reused, and freed only when the graph closes, so a stale address is safe to read, and
 * `generation` shows that it is stale.
 */
export const Call = struct({
  link: Link,
  report: Link,
  graph: "int",
  generation: "int",
  /** The outlet whose messages are the call's results. */
  exit: "int",
  /** How many messages and holds the call has. It is finished at 0. */
  live: "int",
  /** How many of its messages wait in joins for a partner. */
  parked: "int",
  /** Also read without the lock, like `GraphRecord.cancelled`. */
  failed: "int",
  failure: "int",
  reported: "int",
  results: Queue,
  tags: Chain,
  holds: Chain,
  /** Its sets of port queues in queueing joins. */
  joins: Chain,
});

/**
 * Ties one message to its call, and says where the message is queued, so that a failed call's messages can be removed
 * without a search.
 */
export const CallTag = struct({
  link: Link,
  call: "int",
  message: "int",
  node: "int",
  /** The inbox or outbox of `node` that holds the message, or 0. */
  box: "int",
  /** The message before it in `box`. Not valid while the message is at the head. */
  previous: "int",
});

/** The call that a message derives from, or 0. Address 0 reads as zeros, so a message without a tag needs no check. */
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
  return recordsAt(Node.inlets[node], Node.inletCount[node], Inlet.words);
}

export function outletsOf(node: Address): Address[] {
  return recordsAt(Node.outlets[node], Node.outletCount[node], Outlet.words);
}

function recordsAt(first: Address, count: number, words: number): Address[] {
  const records: Address[] = [];
  for (let index = 0; index < count; index++) records.push(first + index * words);
  return records;
}

export function hasEdges(outlet: Address): boolean {
  return Chain.size[outlet + Outlet.edges] > 0;
}

export function isCancelled(node: Address): boolean {
  return GraphRecord.cancelled[Node.graph[node]] === 1;
}

/** The messages that a node holds and has not started. */
export function queued(node: Address): number {
  return Queue.size[node + Node.inbox] + Queue.size[node + Node.outbox] + Node.stored[node] + Node.claimed[node] +
    (Node.reserved[node] === 0 ? 0 : 1);
}
