/** Taking a buffering node's messages one after another, for a `for await` loop. */

import { owe, section } from "../../body/section.ts";
import { markDirty } from "../../engine/activity.ts";
import { peekHeld, takeNext } from "../../engine/kinds/holder.ts";
import { discard } from "../../engine/lineage.ts";
import { hasEdges, Node, outletAt, UNBOUNDED } from "../../engine/records.ts";
import { BATCH_BYTES, MAX_BATCH } from "../../engine/sizing.ts";
import { Link } from "../../memory/chain.ts";
import { bytesIn } from "../../memory/message.ts";
import { Queue } from "../../memory/queue.ts";
import { read } from "../../memory/values.ts";
import type { GraphCore } from "../core.ts";
import type { Sender } from "../types.ts";
import type { Vertex } from "../vertex.ts";

/**
 * Where nothing but the owner can take from a queue, and no room depends on it, a run of its messages is read without the
 * lock. They are removed in the owner's next section, and so before anyone can look.
 */
export class Taker<T> {
  readonly #vertex: Vertex<GraphCore>;
  /** The run's next message, how many of it are left, and how many were taken. */
  #next = 0;
  #left = 0;
  #taken = 0;
  #bytes = 0;

  constructor(vertex: Vertex<GraphCore>) {
    this.#vertex = vertex;
    this.#countReader(1);
  }

  close(): void {
    this.#countReader(-1);
  }

  /** Whether the next `take` is likely to find a message. */
  get isStocked(): boolean {
    return !this.#vertex.graph.closed && Queue.size[this.#vertex.address + Node.outbox] > this.#taken;
  }

  take(): { value: T } | undefined {
    const { graph, facade } = this.#vertex;
    if (graph.closed) return undefined;
    if (this.#left === 0 || this.#bytes >= BATCH_BYTES) {
      if (this.#isPrivate()) section(this.#openBatch);
      if (this.#left === 0) return (facade as Sender<T>).tryGet();
    }
    const message = this.#next;
    if (--this.#left > 0) this.#next = Link.next[message];
    this.#taken++;
    this.#bytes += bytesIn(message);
    return { value: read(message) as T };
  }

  /** Resolves once the node has a message, or none can come. Rejects if that is because the graph has failed. */
  hasMore(): Promise<boolean> {
    const { graph } = this.#vertex;
    return new Promise((resolve, reject) =>
      graph.watch(({ idle, stopped }) => {
        const isMore = !graph.closed && this.#isOffering();
        if (!isMore && !idle && !(stopped && graph.isCancelled)) return false;
        if (!isMore) graph.warnIfDormant();
        const failure = isMore ? undefined : graph.reportFailure();
        if (failure) reject(failure);
        else resolve(isMore);
        return true;
      })
    );
  }

  #countReader(change: number): void {
    const { graph, address } = this.#vertex;
    if (graph.closed) return;
    section(() => {
      Node.readers[address] += change;
      markDirty(address);
    });
  }

  /** Only the owner changes any of this. */
  #isPrivate(): boolean {
    const { address: node, protocol } = this.#vertex;
    return protocol.isFifo === true && Node.capacity[node] === UNBOUNDED && !hasEdges(outletAt(node, 0)) &&
      Node.reserved[node] === 0;
  }

  readonly #openBatch = (): void => {
    const outbox = this.#vertex.address + Node.outbox;
    this.#next = Queue.head[outbox];
    this.#left = Math.min(Queue.size[outbox], MAX_BATCH);
    if (this.#left > 0) owe(this.#finishPreemption);
  };

  readonly #finishPreemption = (): void => {
    for (; this.#taken > 0; this.#taken--) discard(takeNext(this.#vertex.address));
    this.#left = this.#bytes = 0;
  };

  #isOffering(): boolean {
    const { address: node, hooks } = this.#vertex;
    hooks.refresh?.();
    return section(() => {
      Node.awaited[node] = 1;
      return peekHeld(node) !== 0;
    });
  }
}
