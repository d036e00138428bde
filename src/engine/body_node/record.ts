/** What nodes with a body add to a node, and what tells their kinds apart. */

import { Node } from "../records.ts";
import { type Address, struct } from "../../memory/struct.ts";

/** Any thread, under the lock. A thread with a job of the node also reads `epoch`, `stateLost` and the constants. */
export const Body = struct({
  node: Node,
  rejecting: "int",
  lightweight: "int",
  retries: "int",
  /** Whether a threaded node has `state`, and so stays with the first thread that runs it. */
  pins: "int",
  /** Messages that hold a threaded node's `Spec` and any node's pristine `state`, or 0. */
  spec: "int",
  pristine: "int",
  /** Counts the times that the working `state` has ended. */
  epoch: "int",
  stateLost: "int",
  /** Threads that have died while importing the body's module, since one last ran it. */
  importDeaths: "int",

  timed: "int",
  maxBatch: "int",
  batch: "int",
  /** Set between a put that may run inline and the node's step. */
  inline: "int",

  /** For `ordered`: a ring with a place for each started message, the index of the oldest, and how many there are. */
  window: "int",
  windowSize: "int",
  oldest: "int",
  inWindow: "int",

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
