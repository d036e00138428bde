/** The record of a node with a body, and the rules that distinguish the kinds of such nodes. */

import { Chain, Link } from "../../memory/chain.ts";
import { type Address, struct } from "../../memory/struct.ts";
import { Node } from "../records.ts";

/** Any thread, under the lock. A thread with a job of the node also reads `epoch`, `stateLost` and the constants. */
export const Body = struct({
  node: Node,
  rejecting: "int",
  lightweight: "int",
  retries: "int",
  /** Set when a task group has been stopped. Running bodies also read this without the lock. */
  isStopped: "int",
  /** How many of its slots are held by abandoned bodies on the owner. */
  keptSlots: "int",
  /** A `Pin`, which keeps a threaded node with `state` on one thread. */
  pin: "int",
  /** A message that holds a threaded node's `Spec`, or 0. */
  spec: "int",
  /** A message that holds the initial `state`, or 0. */
  initialState: "int",
  /** A message with the working `state` that a retiring thread left for the next, or 0. */
  savedState: "int",
  /**
   * Incremented whenever the working `state` is lost, saved or reset, so that a thread can tell that its copy is stale.
   */
  epoch: "int",
  stateLost: "int",
  /** Threads that have died while importing the body's module, since one last ran it. */
  importDeaths: "int",
  /** How long a thread may take to import its module. */
  importMs: "int",

  /** 0 for no timeout. */
  timeoutMs: "float",
  /** The node's async jobs with a timeout on pool threads, oldest first. */
  clocked: Chain,
  /** The node's link in `Graphs.clocked`, while `clocked` is not empty. */
  clockedNode: Link,
  /** Whether the node's last job ended without becoming an async job or making a wait reservation. */
  lastJobWasSync: "int",
  /** The node's share of `GraphRecord.forgiven`. */
  forgiven: "float",
  /** Set from a put that may run the body inline until the node's next update. */
  inline: "int",

  /**
   * How many messages its jobs have taken from the inbox, which is the next sequence number: see `turns.ts`. It wraps.
   */
  turns: "int",

  /** For `ordered`: the address of the reorder buffer, a ring of `windowSize` positions. Otherwise 0. */
  window: "int",
  windowSize: "int",
  /** The index of the oldest position in use. */
  oldest: "int",
  /** How many positions are in use. */
  inWindow: "int",
  /** The size of the results that wait in the window. */
  windowBytes: "float",

  /** The record that its `Gate` keeps, if it has one. */
  client: "int",
});

/** Something that a job must acquire besides a slot, such as resource handles. Called under the lock. */
export interface Gate {
  /** Keeps requests open for `wanted` jobs, and returns whether one has been granted. */
  demand(node: Address, wanted: number): boolean;
  readonly isWaiting: (node: Address) => boolean;
  take(node: Address): Address;
  giveBack(grant: Address): void;
  dispose(node: Address): void;
}

/** What tells one kind of node with a body from another. */
export interface Rules {
  readonly kind: string;
  /** Whether what the body returns is emitted. If not, it may emit any number of messages. */
  readonly returns: boolean;
  readonly gate?: Gate;
  /** For a task group, whose messages stand for ranges of units: see `tasks/protocol.ts`. */
  readonly pieces?: Pieces;
}

/** What a task group does differently from other nodes. Each of its jobs has one message. */
export interface Pieces {
  /** Whether the first message in the inbox may start. */
  mayStart(node: Address): boolean;
  /** Cuts a new job's message down to a piece, and leaves the rest in the inbox. */
  split(job: Address): void;
  /** Returns to the inbox the units that the job's thread has not claimed. The job may be running meanwhile. */
  takeBack(job: Address): void;
  /** The first unit that a message stands for. */
  readonly startOf: (message: Address) => number;
  /** Sizes the next pieces from one that has ended. */
  learn(job: Address): void;
  /** Takes the job's result, and returns what it left undone to the inbox. */
  deliver(job: Address, message: Address): void;
  /** Takes a piece that has no retries left, and its error. It `isLost` if its job was abandoned. */
  fail(node: Address, message: Address, error: Address, isLost: boolean): void;
}
