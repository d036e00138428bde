/** The owner's side of a node that orders or matches messages with a function of the user's. */

import { contextOf } from "../../body/async_contexts.ts";
import { isPast, tick } from "../../body/clock.ts";
import { NodeError } from "../../body/errors.ts";
import type { Executor } from "../../body/executors.ts";
import { section } from "../../body/section.ts";
import { markDirty } from "../../engine/activity.ts";
import { returnUnsorted, takeUnsorted } from "../../engine/kinds/sorter.ts";
import { cancelMessage } from "../../engine/lineage.ts";
import { failMessage } from "../../engine/notices.ts";
import { callOf, indexOfInlet, Node } from "../../engine/records.ts";
import { MAX_BATCH } from "../../engine/sizing.ts";
import { Queue } from "../../memory/queue.ts";
import type { Address } from "../../memory/struct.ts";
import { read, storeReference } from "../../memory/values.ts";
import type { GraphCore } from "../core.ts";
import type { OwnerHooks, Vertex } from "../vertex.ts";

/** Owner only. A message in its tables counts in `Node.stored`. */
export abstract class Sorter<Key> implements Executor, OwnerHooks {
  closed = false;
  readonly #vertex: Vertex<GraphCore>;
  protected readonly node: Address;
  #isSorting = false;

  constructor(vertex: Vertex<GraphCore>) {
    this.#vertex = vertex;
    this.node = vertex.address;
  }

  /** Runs the user's function. Not under the lock. */
  protected abstract keyOf(value: unknown, port: number): Key;

  /** Whether a message with this key, belonging to no call, would be a duplicate at `port`. */
  protected abstract isTaken(key: Key, port: number): boolean;

  /** Adds a message to the tables, and moves whatever that completes to the outbox. In a section. */
  protected abstract place(message: Address, key: Key, port: number): void;

  abstract held(): Iterable<Address>;

  /** Empties the tables, without touching the messages. */
  protected abstract forgetAll(): void;

  run(_: Address, deadline: number): void {
    this.#sort(MAX_BATCH, deadline);
    tick();
  }

  screen(port: number, value: unknown): boolean {
    this.refresh();
    try {
      return !this.isTaken(contextOf(this.node).run(() => this.keyOf(value, port)), port);
    } catch (error) {
      throw new NodeError(this.#vertex.name, error, value);
    }
  }

  refresh(): void {
    if (Queue.size[this.node + Node.inbox] > 0) this.#sort(Infinity, Infinity);
  }

  clear(): void {
    for (const message of this.held()) cancelMessage(this.node, message);
    this.forgetAll();
  }

  /**
   * Takes up to `most` messages from the inbox, computes their keys outside the lock until `deadline`, and adds them to
   * the tables. Does nothing if re-entered from the user's function.
   */
  #sort(most: number, deadline: number): void {
    if (this.#isSorting) return;
    this.#isSorting = true;
    const unsorted = section(() => takeUnsorted(this.node, most));
    const keyed: ({ key: Key } | { error: unknown })[] = [];
    for (const { message, inlet } of unsorted) {
      try {
        keyed.push({
          key: contextOf(this.node, callOf(message)).run(() => this.keyOf(read(message), indexOfInlet(inlet))),
        });
      } catch (error) {
        keyed.push({ error });
      }
      if (isPast(deadline)) break;
    }
    this.#isSorting = false;
    if (keyed.length === 0) return;
    section(() => {
      returnUnsorted(this.node, unsorted.slice(keyed.length));
      keyed.forEach((outcome, index) => {
        const { message, inlet } = unsorted[index];
        Node.stored[this.node]--;
        if ("error" in outcome) failMessage(this.node, message, storeReference(outcome.error));
        else this.place(message, outcome.key, indexOfInlet(inlet));
      });
      markDirty(this.node);
    });
  }
}
