/**
 * Admission control: puts and calls that wait for heap memory. Each waits outside the heap with its encoded copy, in a
 * FIFO queue for its inlet. Owner only.
 */

import { section } from "../body/section.ts";
import { alert } from "../engine/activity.ts";
import { admissionOf } from "../engine/pressure.ts";
import { Graphs, Inlet, Node } from "../engine/records.ts";
import { roomAt } from "../engine/room.ts";
import { GRAPHS } from "../memory/areas.ts";
import { Chain } from "../memory/chain.ts";
import { detach, type Encoded, sizeOf } from "../memory/codec/mod.ts";
import { fits, isTight, Share } from "../memory/heap.ts";
import { locked } from "../memory/lock.ts";
import { PAGE_WORDS } from "../memory/pages.ts";
import { type Address, onAttach, WORD_BYTES } from "../memory/struct.ts";

/** A value that is being put, and its encoded copy if it needs one. */
export interface PutValue {
  readonly value: unknown;
  readonly encoded: Encoded | undefined;
}

export interface WaitingPut {
  /** Stores the value within `share` of the heap, and offers it to the node. */
  enter(putValue: PutValue, share: Share): void;
  failed(error: unknown): void;
}

/** The admission queues in which puts are waiting. */
const nonEmptyQueues = new Set<AdmissionQueue>();

onAttach(() => nonEmptyQueues.clear());

/** Admits every waiting put that may now enter. The engine requests maintenance whenever that may have changed. */
export function admitWaitingPuts(): void {
  if (Graphs.hasWaitingPuts[GRAPHS] === 0) return;
  for (const admissions of nonEmptyQueues) admissions.admitAll();
  if (nonEmptyQueues.size === 0) locked(() => Graphs.hasWaitingPuts[GRAPHS] = 0);
}

/** The puts of one graph that wait for memory. */
export class AdmissionQueue {
  size = 0;
  readonly #queues = new Map<Address, Map<WaitingPut, PutValue>>();

  /** The share of the heap that a new put may use, or undefined if it must wait, for memory or behind other puts. */
  admissionOf(inlet: Address, { encoded }: PutValue): Share | undefined {
    if (this.size > 0 && this.#queues.has(inlet)) return undefined;
    // Not a section: that may run inline bodies, which could overwrite `encoded` in the encoder's scratch space.
    return isTight(sizeOf(encoded)) ? locked(() => admissionOf(inlet, sizeOf(encoded))) : Share.input;
  }

  /** Queues a put. Returns a function that withdraws it, and that returns false if it has already left the queue. */
  add(inlet: Address, { value, encoded }: PutValue, put: WaitingPut): () => boolean {
    const putValue = encoded ? { value: undefined, encoded: detach(encoded) } : { value, encoded };
    this.#queues.set(inlet, (this.#queues.get(inlet) ?? new Map()).set(put, putValue));
    this.size++;
    nonEmptyQueues.add(this);
    const alertOwner = (): void => alert(Node.graph[Inlet.node[inlet]]);
    section(() => {
      Graphs.hasWaitingPuts[GRAPHS] = 1;
      alertOwner();
    });
    return () => this.#remove(inlet, put) && (section(alertOwner), true);
  }

  has(inlet: Address): boolean {
    return this.#queues.has(inlet);
  }

  /** Whether some inlet has puts waiting here and none waiting in the heap ahead of them. Under the lock. */
  holdsAnyBack(): boolean {
    for (const inlet of this.#queues.keys()) if (Chain.size[inlet + Inlet.waiting] === 0) return true;
    return false;
  }

  admitAll(): void {
    for (const inlet of this.#queues.keys()) this.#admit(inlet, (bytes) => admissionOf(inlet, bytes));
  }

  /** Admits the inlet's puts while they fit, ignoring throttling, for a put that can neither wait nor overtake them. */
  admitAllThatFit(inlet: Address): void {
    this.#admit(
      inlet,
      (bytes) => roomAt(inlet) > 0 && fits(bytes / WORD_BYTES + PAGE_WORDS, Share.input) ? Share.input : undefined,
    );
  }

  /** Removes and returns every waiting put, without touching shared memory. */
  drain(): WaitingPut[] {
    const puts = [...this.#queues.values()].flatMap((queue) => [...queue.keys()]);
    this.#queues.clear();
    this.size = 0;
    nonEmptyQueues.delete(this);
    return puts;
  }

  #admit(inlet: Address, decide: (bytes: number) => Share | undefined): void {
    for (const [put, putValue] of this.#queues.get(inlet) ?? []) {
      const share = section(() => decide(sizeOf(putValue.encoded)));
      if (share === undefined) return;
      if (!this.#remove(inlet, put)) continue;
      try {
        put.enter(putValue, share);
      } catch (error) {
        put.failed(error);
      }
      if (this.size === 0) return;
    }
  }

  #remove(inlet: Address, put: WaitingPut): boolean {
    const queue = this.#queues.get(inlet);
    if (!queue?.delete(put)) return false;
    if (queue.size === 0) this.#queues.delete(inlet);
    if (--this.size === 0) nonEmptyQueues.delete(this);
    return true;
  }
}
