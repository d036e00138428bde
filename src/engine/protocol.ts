/** What a kind of node does with messages. It is written once, and run by whichever thread holds the lock. */

import type { Address } from "../memory/struct.ts";
import { Node, type Status } from "./records.ts";

export interface Protocol {
  /** The kind's name in snapshots. */
  readonly kind: string;
  /** True without a body: such a node passes on its successors' fullness, and their need for copies. */
  readonly relays: boolean;
  /** True if each message goes to one successor rather than to all. */
  readonly singlePush?: boolean;
  /** True if a get only copies what it holds, so that a reservation need hold nothing back. */
  readonly lends?: boolean;
  /** True if it refuses every offer, and looks into its senders instead. */
  readonly reserves?: boolean;
  /** True if its outbox is in the order of leaving, so that a successor may borrow from it. */
  readonly isFifo?: boolean;
  /** True if it refuses what its successors refuse. */
  readonly passesOnRefusals?: boolean;
  /** True if a released message competes afresh, by way of the inbox. */
  readonly sorts?: boolean;

  /** Takes the message, or returns false and leaves it with the caller. */
  accept(inlet: Address, message: Address): boolean;
  /** Takes the first `count` of a queue of messages that belong to no call, or returns false to be offered them singly. */
  acceptBatch?(inlet: Address, messages: Address, count: number): boolean;
  /** Whether it ever refuses a message of its own accord. */
  mayRefuse?(node: Address): boolean;
  /** Whether it runs its body inside a put, where it can. */
  isLightweight?(node: Address): boolean;
  /** For a kind whose refusals pass: whether it might accept now. Refused senders are prompted once it might. */
  isOpen?(inlet: Address): boolean;

  /** Moves what can be moved after any change to the node, and says what it needs next. */
  update(node: Address): Status;
  /** For a kind whose messages stand for many bodies each: how many wait. */
  unitsWaiting?(node: Address): number;

  /** Whether it is in line for a resource. */
  awaitsHandles?(node: Address): boolean;
  /** Stands in for `step` while the graph is cancelled. */
  halt?(node: Address): void;
  /** Its run has emitted this many messages that it had staged. */
  countDeferred?(node: Address, count: number): void;
  /** An edge has been made from the node. */
  connected?(edge: Address): void;

  /** The message that a reservation would get, which stays where it is, or 0. */
  peek?(node: Address): Address;
  /** Removes and returns the message that a get would, or 0. */
  take?(node: Address): Address;

  /** For a kind that runs users' code. Without it, a ready node just takes its next `step`. */
  readonly jobs?: JobProtocol;

  /** The messages it holds in shared memory, other than in its inbox, outbox and reservation. */
  extras?(node: Address): Address[];
  /** A message is being discarded from the inbox. */
  forget?(node: Address, message: Address): void;
  /** Discards a call's unmatched messages, and returns whether it had any. */
  evict?(node: Address, call: Address): boolean;
  /** Discards its extras, and goes back to its first state. */
  clear?(node: Address): void;
  /** Frees what it allocated besides its record. */
  dispose?(node: Address): void;
}

export interface JobProtocol {
  /** Opens a job on this thread, or returns 0 if the node can start none after all. */
  claim(node: Address): Address;
  /** Acts on what a runner left in the job. */
  commit(job: Address): void;
  /** Sends on what a run has finished so far. It may be running meanwhile. */
  collect?(job: Address): void;
  /** Puts the inbox back in order, once the job's last `count` messages have returned to its front. */
  reorder?(job: Address, count: number): void;
  /** For a job whose message can be divided: returns to the node what its thread has not begun. */
  takeBack?(job: Address): void;

  /** Fails the job's running message, and leaves the job to be committed or buried without further effect. */
  abandon?(job: Address, cause: Error): void;
  /** Frees a job that was written off, now that its body can run no more. */
  freeAbandoned?(job: Address): void;
}

/** The same list on every thread, so that an index means the same kind. */
export const protocols: Protocol[] = [];

export function protocolOf(node: Address): Protocol {
  return protocols[Node.kind[node]];
}
