/** Puts and calls that wait for memory. Each has its copy, outside the heap, and a place in line for its inlet. */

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

/** A value on its way in, with its copy if it needs one. */
export interface PutValue {
  readonly value: unknown;
  readonly encoded: Encoded | undefined;
}

export interface WaitingPut {
  /** Sends it in. */
  enter(putValue: PutValue, share: Share): void;
  failed(error: unknown): void;
}

/** The lobbies that have guests. */
const occupied = new Set<AdmissionQueue>();

onAttach(() => occupied.clear());

/** Lets in whoever may now go. The engine nudges the owner whenever that may have changed. */
export function admitWaitingPuts(): void {
  if (Graphs.hasWaitingPuts[GRAPHS] === 0) return;
  for (const admissions of occupied) admissions.admitAll();
  if (occupied.size === 0) locked(() => Graphs.hasWaitingPuts[GRAPHS] = 0);
}

/** One graph's. */
export class AdmissionQueue {
  size = 0;
  readonly #lines = new Map<Address, Map<WaitingPut, PutValue>>();

  /** The share of the heap that a new put may go in with, or nothing if it must wait here. */
  admissionOf(inlet: Address, { encoded }: PutValue): Share | undefined {
    if (this.size > 0 && this.#lines.has(inlet)) return undefined;
    // Not a section, whose inline bodies could spoil the copy in the encoder's scratch space.
    return isTight(sizeOf(encoded)) ? locked(() => admissionOf(inlet, sizeOf(encoded))) : Share.input;
  }

  /** Returns a function with which the guest leaves again, which is false if it has gone in. */
  add(inlet: Address, { value, encoded }: PutValue, put: WaitingPut): () => boolean {
    const putValue = encoded ? { value: undefined, encoded: detach(encoded) } : { value, encoded };
    this.#lines.set(inlet, (this.#lines.get(inlet) ?? new Map()).set(put, putValue));
    this.size++;
    occupied.add(this);
    const alertOwner = (): void => alert(Node.graph[Inlet.node[inlet]]);
    section(() => {
      Graphs.hasWaitingPuts[GRAPHS] = 1;
      alertOwner();
    });
    return () => this.#remove(inlet, put) && (section(alertOwner), true);
  }

  has(inlet: Address): boolean {
    return this.#lines.has(inlet);
  }

  /** Whether some guest is held back by more than the puts before it. Under the lock. */
  holdsAnyBack(): boolean {
    for (const inlet of this.#lines.keys()) if (Chain.size[inlet + Inlet.waiting] === 0) return true;
    return false;
  }

  admitAll(): void {
    for (const inlet of this.#lines.keys()) this.#admit(inlet, (bytes) => admissionOf(inlet, bytes));
  }

  /** Lets in all who fit, for a put that must not overtake them and cannot wait. */
  hurry(inlet: Address): void {
    this.#admit(
      inlet,
      (bytes) => roomAt(inlet) > 0 && fits(bytes / WORD_BYTES + PAGE_WORDS, Share.input) ? Share.input : undefined,
    );
  }

  /** Forgets every guest, without touching shared memory. */
  drain(): WaitingPut[] {
    const puts = [...this.#lines.values()].flatMap((line) => [...line.keys()]);
    this.#lines.clear();
    this.size = 0;
    occupied.delete(this);
    return puts;
  }

  #admit(inlet: Address, decide: (bytes: number) => Share | undefined): void {
    for (const [put, putValue] of this.#lines.get(inlet) ?? []) {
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
    const line = this.#lines.get(inlet);
    if (!line?.delete(put)) return false;
    if (line.size === 0) this.#lines.delete(inlet);
    if (--this.size === 0) occupied.delete(this);
    return true;
  }
}
