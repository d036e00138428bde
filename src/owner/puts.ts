/** The owner's side of puts that wait. Their messages queue in shared memory, where any thread can let them in. */

import { Message } from "../memory/message.ts";
import { push, Queue } from "../memory/queue.ts";
import type { Address } from "../memory/struct.ts";
import { MAX_INT32 } from "../runtime/describe.ts";
import { alert } from "../engine/activity.ts";
import { withdraw } from "../engine/contents.ts";
import { discard } from "../engine/lineage.ts";
import { Inlet, isCancelled, Node } from "../engine/records.ts";
import { roomAt } from "../engine/room.ts";
import { mayAcceptLater, offerDirectly } from "../engine/routing.ts";

export interface Waiter {
  admitted(): void;
  failed(error: unknown): void;
}

/** What `offer` returns. A message that must wait is still the caller's, to `enqueue` or discard. */
export type Offered = "accepted" | "refused" | "must wait";

/** All but `take` and `drain` run in a section. */
export class Puts {
  readonly #waiters = new Map<number, { inlet: Address; waiter: Waiter }>();
  #lastId = 0;

  get size(): number {
    return this.#waiters.size;
  }

  /** On a cancelled graph the message must wait too, to be failed along with the others. */
  offer(inlet: Address, message: Address): Offered {
    if (Queue.size[inlet + Inlet.waiting] > 0) return "must wait";
    if (offerDirectly(inlet, message)) return "accepted";
    if (isCancelled(Inlet.node[inlet]) || mayAcceptLater(inlet)) return "must wait";
    discard(message);
    return "refused";
  }

  /** Returns the waiter's id. */
  enqueue(inlet: Address, message: Address, waiter: Waiter): number {
    const node = Inlet.node[inlet];
    do this.#lastId = this.#lastId % MAX_INT32 + 1; while (this.#waiters.has(this.#lastId));
    this.#waiters.set(this.#lastId, { inlet, waiter });
    Message.note[message] = this.#lastId;
    push(inlet + Inlet.waiting, message);
    Node.wanted[node] = 1;
    alert(Node.graph[node]);
    return this.#lastId;
  }

  /** False if it is too late: a notice of the outcome is on its way. */
  withdraw(id: number): boolean {
    const entry = this.#waiters.get(id);
    if (entry === undefined || !withdraw(entry.inlet, id)) return false;
    alert(Node.graph[Inlet.node[entry.inlet]]);
    return this.#waiters.delete(id);
  }

  withdrawAll(): Waiter[] {
    return [...this.#waiters].filter(([id]) => this.withdraw(id)).map(([, { waiter }]) => waiter);
  }

  /** Whether back-pressure, rather than a node's own rule, is holding a message back. */
  someAwaitRoom(): boolean {
    for (const { inlet } of this.#waiters.values()) if (roomAt(inlet) <= 0) return true;
    return false;
  }

  take(id: number): Waiter | undefined {
    const entry = this.#waiters.get(id);
    this.#waiters.delete(id);
    return entry?.waiter;
  }

  /** Forgets every waiter, without touching shared memory. */
  drain(): Waiter[] {
    return [...this.#waiters.keys()].map((id) => this.take(id)!);
  }
}
