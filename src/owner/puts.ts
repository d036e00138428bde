/** The owner's side of puts that wait. Their messages queue in shared memory, where any thread can admit them. */

import { alert, markDirty } from "../engine/activity.ts";
import { Job, jobsAtWork } from "../engine/jobs.ts";
import { discard } from "../engine/lineage.ts";
import { freeNotice, newNotice, Notice, NoticeKind } from "../engine/notices.ts";
import { Inlet, isCancelled, Node } from "../engine/records.ts";
import { isBounded, roomAt } from "../engine/room.ts";
import { mayAcceptLater, offerDirectly } from "../engine/routing.ts";
import { collect, preempt } from "../engine/batches.ts";
import { settle } from "../engine/settling.ts";
import { append, Chain, unlink } from "../memory/chain.ts";
import type { Address } from "../memory/struct.ts";
import { AdmissionQueue } from "./admission.ts";

export interface Waiter {
  admitted(): void;
  failed(error: unknown): void;
}

/** What `offer` returns. A message that must wait is still the caller's, to `enqueue` or discard. */
export type Offered = "accepted" | "refused" | "must wait";

/** One graph's waiting puts. Owner only. Methods need the lock, except `take` and `drain`. */
export class Puts {
  /** The puts that wait for memory, and so are not in the heap yet. */
  readonly admissions: AdmissionQueue = new AdmissionQueue();
  /** The puts that wait in the heap, by the address of their notice. */
  readonly #waiters = new Map<Address, { inlet: Address; waiter: Waiter }>();
  /** The inlets that may have waiting puts. `someAwaitRoom` prunes it. */
  readonly #inlets = new Set<Address>();

  get size(): number {
    return this.#waiters.size + this.admissions.size;
  }

  /**
   * Offers a message, unless earlier puts wait at the inlet. A refused message is discarded. On a cancelled graph the
   * message must wait, to be failed along with the other waiting puts.
   */
  offer(inlet: Address, message: Address): Offered {
    if (Chain.size[inlet + Inlet.waiting] > 0) return "must wait";
    if (offerDirectly(inlet, message)) return "accepted";
    if (isCancelled(Inlet.node[inlet]) || mayAcceptLater(inlet)) return "must wait";
    discard(message);
    return "refused";
  }

  /**
   * Queues a put at its inlet, and returns a function that withdraws it. Withdrawal races with any thread that accepts
   * or refuses the put, and the lock decides. If that thread came first, the function returns false and `waiter` gets
   * the outcome by mail.
   */
  enqueue(inlet: Address, message: Address, waiter: Waiter): () => boolean {
    const node = Inlet.node[inlet];
    const notice = newNotice(NoticeKind.waiting, node, message, 0);
    this.#waiters.set(notice, { inlet, waiter });
    this.#inlets.add(inlet);
    append(inlet + Inlet.waiting, notice);
    Node.hasWaiters[node] = 1;
    alert(Node.graph[node]);
    return () => this.#waiters.get(notice)?.waiter === waiter && this.#withdraw(notice, inlet);
  }

  withdrawAll(): Pick<Waiter, "failed">[] {
    const withdrawn = [...this.#waiters].filter(([notice, { inlet }]) => this.#withdraw(notice, inlet));
    return [...withdrawn.map(([, { waiter }]) => waiter), ...this.admissions.drain()];
  }

  /** Whether back-pressure, rather than a node's own rule, is holding a message back. */
  someAwaitRoom(): boolean {
    for (const inlet of this.#inlets) {
      if (Chain.size[inlet + Inlet.waiting] === 0) this.#inlets.delete(inlet);
      else if (roomAt(inlet) <= 0) return true;
    }
    return this.admissions.holdsAnyBack();
  }

  /** Removes and returns the waiter of a put whose outcome has arrived. */
  take(notice: Address): Waiter | undefined {
    const entry = this.#waiters.get(notice);
    this.#waiters.delete(notice);
    return entry?.waiter;
  }

  /** Forgets every waiter, without touching shared memory. */
  drain(): Pick<Waiter, "failed">[] {
    return [...[...this.#waiters.keys()].map((notice) => this.take(notice)!), ...this.admissions.drain()];
  }

  #withdraw(notice: Address, inlet: Address): boolean {
    if (Notice.kind[notice] !== NoticeKind.waiting) return false;
    unlink(inlet + Inlet.waiting, notice);
    freeNotice(notice);
    markDirty(Inlet.node[inlet]);
    alert(Node.graph[Inlet.node[inlet]]);
    return this.#waiters.delete(notice);
  }
}

/**
 * For a put that will not wait. If the node seems full, collects the results of open batches and preempts those that
 * have booked room, so that batching alone never causes a refusal. In a section.
 */
export function makeRoom(inlet: Address): void {
  if (!isBounded(Inlet.node[inlet]) || roomAt(inlet) > 0) return;
  for (const job of jobsAtWork(Node.graph[Inlet.node[inlet]])) (Job.booked[job] > 0 ? preempt : collect)(job);
  settle();
}
