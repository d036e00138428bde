/** Putting to a node's outputs from a body, or from work that a body began. Any thread. */

import { discard, joinCall } from "../engine/lineage.ts";
import { Call, isCancelled, Outlet } from "../engine/records.ts";
import { broadcast } from "../engine/routing.ts";
import { sizeOf } from "../memory/codec/mod.ts";
import { bytesInUse, fits, isTight, mayGoOutside, Share, wordsWithin } from "../memory/heap.ts";
import { locked } from "../memory/lock.ts";
import { type Address, WORD_BYTES } from "../memory/struct.ts";
import { prepare } from "../memory/values.ts";
import { now } from "../runtime/host.ts";
import { isMain } from "../runtime/threads.ts";
import { blockFor } from "../scheduler/sleep.ts";
import { deferOrEnter } from "./batch.ts";
import type { Attempt, NodeView } from "./context.ts";
import { storeError } from "./errors.ts";
import { enterWith, leave } from "./section.ts";

/** An output, as a body sees it. */
export interface BodyPort<in T> {
  /** Broadcasts a message at once. False if no successor took it, and then it is not kept. */
  readonly tryPut: (message: T) => boolean;
}

/** A {@linkcode BodyPort} for each element of a tuple type. */
export type BodyPorts<T extends readonly unknown[]> = { readonly [Index in keyof T]: BodyPort<T[Index]> };

/** The node that an emitter puts from. */
export type Origin = Pick<NodeView, "name" | "node" | "graph" | "outlets" | "threaded" | "closed" | "current">;

/** Puts to a node's outputs. It may outlive the body, the call and the graph, so it checks each under the lock. */
export class Emitter {
  readonly origin: Origin;
  readonly #attempt: Attempt | undefined;
  readonly #call: Address;
  readonly #generation: number;

  /** Without an `attempt`, the emitter belongs to no body and no call. */
  constructor(origin: Origin, attempt?: Attempt) {
    this.origin = origin;
    this.#attempt = attempt;
    this.#call = attempt?.call ?? 0;
    this.#generation = Call.generation[this.#call];
  }

  tryPut(index: number, value: unknown): boolean {
    const { origin } = this;
    if (origin.closed) return false;
    const outlet = origin.outlets[index];
    let message: Address;
    try {
      const encoded = prepare(value, origin.threaded || Outlet.copies[outlet] === 1);
      if (encoded !== undefined && !isMain && isTight()) awaitMemory(sizeOf(encoded));
      const job = this.#openJob();
      message = job === 0
        ? enterWith(value, encoded, Share.result)
        : deferOrEnter(job, outlet, this.#call, value, encoded, Share.result);
    } catch (error) {
      throw storeError(`emit a message from node "${origin.name}"`, error);
    }
    if (message === 0) return true;
    const delivered = this.isOpen() && !isCancelled(origin.node) && this.#send(outlet, message);
    if (!delivered) discard(message);
    leave();
    return delivered;
  }

  /** Whether the graph is still open, and the body has not been abandoned. In a section. */
  isOpen(): boolean {
    return !this.origin.closed && !this.#attempt?.isAbandoned;
  }

  /** The emitter's call, or 0 if it has none or the call has finished. In a section. */
  liveCall(): Address {
    const call = this.#call;
    return call !== 0 && Call.generation[call] === this.#generation && Call.live[call] > 0 ? call : 0;
  }

  /** The running job on whose put stack a put may be deferred, or 0 if the put needs a section. */
  #openJob(): Address {
    const { current } = this.origin;
    const isOurs = current !== undefined && (this.#attempt ?? current) === current && current.call === this.#call;
    return isOurs && Call.failed[this.#call] === 0 && !isCancelled(this.origin.node) ? current.job : 0;
  }

  #send(outlet: Address, message: Address): boolean {
    const call = this.liveCall();
    return (call === 0 || Call.failed[call] === 0) && broadcast(outlet, joinCall(message, call));
  }
}

const sharedPorts = new WeakMap<NodeView, readonly BodyPort<unknown>[]>();

/**
 * Returns the ports for a body. Bodies with no call and no timeout share one set, as they are never abandoned singly.
 */
export function portsFor(attempt: Attempt): readonly BodyPort<unknown>[] {
  const { view } = attempt;
  const isShared = attempt.call === 0 && view.timeoutMs === 0;
  let ports = isShared ? sharedPorts.get(view) : undefined;
  if (ports === undefined) {
    const emitter = new Emitter(view, isShared ? undefined : attempt);
    ports = view.outlets.map((_, index) => ({ tryPut: (message) => emitter.tryPut(index, message) }));
    if (isShared) sharedPorts.set(view, ports);
  }
  return ports;
}

/** How long a put goes on waiting while no memory is being freed, and how often it checks. */
const MEMORY_WAIT = { ms: 1000, pollMs: 1 };

/**
 * Blocks this pool thread until `bytes` can be stored, or until other threads stop freeing memory. It has to block,
 * because a body's `tryPut` cannot return a promise.
 */
function awaitMemory(bytes: number): void {
  const words = bytes / WORD_BYTES;
  if (fits(words, Share.result) || words > wordsWithin(Share.result)) return;
  for (let least = Infinity, until = 0; !locked(() => mayGoOutside(words, Share.result));) {
    if (bytesInUse() < least) until = now() + MEMORY_WAIT.ms;
    else if (now() > until) return;
    least = bytesInUse();
    blockFor(MEMORY_WAIT.pollMs);
  }
}
