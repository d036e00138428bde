/** The interface that each kind of node implements. Whichever thread holds the lock calls these methods. */

import type { Address } from "../memory/struct.ts";
import { Node, type Status } from "./records.ts";

export interface Protocol {
  /** The kind's name in snapshots. */
  readonly kind: string;
  /** True for a kind without a body. It passes its successors' back-pressure, and their need for copies, upstream. */
  readonly relays: boolean;
  /** True if each message goes to one successor rather than to all. */
  readonly singlePush?: boolean;
  /** True if a get only copies what it holds, so that a reservation need hold nothing back. */
  readonly getCopies?: boolean;
  /** True if it refuses every offer, and pulls from its senders instead. */
  readonly reserves?: boolean;
  /** True if its outbox is in the order of leaving, so that a successor may borrow from it. */
  readonly isFifo?: boolean;
  /** True if it refuses what its successors refuse. */
  readonly passesOnRefusals?: boolean;
  /** True if a message whose reservation is released goes back to the inbox, to be sorted again. */
  readonly sorts?: boolean;

  /** Takes the message, or returns false and leaves it with the caller. */
  accept(inlet: Address, message: Address): boolean;
  /**
   * Takes the first `count` of a queue of messages that belong to no call. If it returns false, it has taken none, and
   * they must be offered singly.
   */
  acceptBatch?(inlet: Address, messages: Address, count: number): boolean;
  /** Whether the node itself can refuse a message, as opposed to passing on a successor's refusal. */
  mayRefuse?(node: Address): boolean;
  /** Whether it runs its body inside a put, where it can. */
  isLightweight?(node: Address): boolean;
  /**
   * For a kind whose refusals are temporary: whether the port might accept now. Refused senders are prompted once it
   * might.
   */
  isOpen?(inlet: Address): boolean;

  /** Called after any change to the node. Moves the messages that can move, and returns the node's new status. */
  update(node: Address): Status;
  /** For a kind whose messages each stand for many calls of the body: how many such calls are waiting. */
  unitsWaiting?(node: Address): number;

  /** Whether the node has a request open for resource handles. */
  awaitsHandles?(node: Address): boolean;
  /** Called instead of `update` while the graph is cancelled. */
  halt?(node: Address): void;
  /** Called when `count` deferred puts of one of the node's batches have been emitted. */
  countDeferred?(node: Address, count: number): void;
  /** Called when an edge has been made from the node. */
  connected?(edge: Address): void;

  /** The message that a reservation would get, which stays where it is, or 0. */
  peek?(node: Address): Address;
  /** Removes and returns the message that a get would, or 0. */
  take?(node: Address): Address;

  /** For a kind that runs users' code. Without it, claiming a ready node only updates the node again. */
  readonly jobs?: JobProtocol;

  /** The messages it holds in shared memory, other than in its inbox, outbox and reservation. */
  extras?(node: Address): Address[];
  /** Called when a queued message is about to be discarded. */
  forget?(node: Address, message: Address): void;
  /** Discards a call's unmatched messages, and returns whether it had any. */
  evict?(node: Address, call: Address): boolean;
  /** Discards the node's `extras`, and restores its initial state. */
  clear?(node: Address): void;
  /** Frees what it allocated besides its record. */
  dispose?(node: Address): void;
}

export interface JobProtocol {
  /** Opens a job on this thread, or returns 0 if the node can start none after all. */
  claim(node: Address): Address;
  /** Acts on the outcome that an executor left in the job. */
  commit(job: Address): void;
  /** Sends on what a batch has finished so far. The job's thread may be running it meanwhile. */
  collect?(job: Address): void;
  /** Puts the inbox back in order, once the job's last `count` messages have returned to its front. */
  reorder?(job: Address, count: number): void;
  /** For a job whose message can be divided: returns to the node what its thread has not begun. */
  takeBack?(job: Address): void;

  /** Abandons the job: fails its running message, after which committing or freeing the job emits nothing. */
  abandon?(job: Address, cause: Error): void;
  /** Frees an abandoned job, once its body can no longer run. */
  freeAbandoned?(job: Address): void;
}

/** Every thread has the same list, so a `Node.kind` means the same on all of them. */
export const protocols: Protocol[] = [];

export function protocolOf(node: Address): Protocol {
  return protocols[Node.kind[node]];
}
