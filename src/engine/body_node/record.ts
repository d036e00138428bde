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
  /**
   * Whether a body hands back the rest of its message when its job is preempted, so that even a job of one message is
   * worth a stall check.
   */
  readonly heedsCuts?: boolean;
  /** For a loop, whose messages are pieces of a range. */
  readonly pieces?: Pieces;
}

export interface Pieces {
  /** Cuts the job's one message down to a piece, and leaves the rest in the inbox. */
  carve(job: Address): void;
  /** Returns to the inbox the units that the job's thread has not claimed. It may be running meanwhile. */
  takeBack(job: Address): void;
  /** The first unit that a message stands for. */
  readonly startOf: (message: Address) => number;
  /** How many units the first message in the inbox stands for. */
  waiting(node: Address): number;
  /** Returns what the job left undone to the inbox, and learns from the rest. */
  conclude(job: Address): void;
}
