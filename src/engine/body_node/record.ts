/** What nodes with a body add to a node, and what tells their kinds apart. */

import { Chain, Link } from "../../memory/chain.ts";
import { type Address, struct } from "../../memory/struct.ts";
import { Node } from "../records.ts";

/** Any thread, under the lock. A thread with a job of the node also reads `epoch`, `stateLost` and the constants. */
export const Body = struct({
  node: Node,
  rejecting: "int",
  lightweight: "int",
  retries: "int",
  /** A threaded node with `state` stays with one thread: a `Pin`. */
  pin: "int",
  /** Messages that hold a threaded node's `Spec` and any node's pristine `state`, or 0. */
  spec: "int",
  pristine: "int",
  /** A message with the working `state` that a retiring thread left for the next, or 0. */
  savedState: "int",
  /** Counts the times that the working `state` has ended. */
  epoch: "int",
  stateLost: "int",
  /** Threads that have died while importing the body's module, since one last ran it. */
  importDeaths: "int",
  /** How long a thread may take to import its module. */
  importMs: "int",

  /** 0 for none. Its flights on the pool are then `clocked`, oldest first, and it is among the `Graphs.clocked`. */
  timeoutMs: "float",
  clocked: Chain,
  clockedNode: Link,
  /** Set once a job has ended and left nothing behind to wait for, and cleared by one that has not. */
  isPrompt: "int",
  /** Its share of the graph's `forgiven`. */
  forgiven: "float",
  /** Set between a put that may run inline and the node's step. */
  inline: "int",

  /** How many messages its jobs have taken from the inbox. It wraps. */
  turns: "int",

  /** For `ordered`: a ring with a place for each started message, the index of the oldest, and how many there are. */
  window: "int",
  windowSize: "int",
  oldest: "int",
  inWindow: "int",
  /** The size of the results that wait there. */
  windowBytes: "float",

  /** The record that its `Gate` keeps, if it has one. */
  client: "int",
});

/** What a job needs besides a slot. Under the lock. */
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
  /** Whether a body hands back the rest of its message when its job is cut, so that even one is worth a patrol. */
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
