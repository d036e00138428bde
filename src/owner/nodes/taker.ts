/** Taking a buffering node's messages one after another, for a `for await` loop. */

import { section } from "../../body/section.ts";
import { markDirty } from "../../engine/activity.ts";
import { peekHeld } from "../../engine/kinds/holder.ts";
import { Node } from "../../engine/records.ts";
import type { GraphCore } from "../core.ts";
import type { Sender } from "../types.ts";
import type { Vertex } from "../vertex.ts";

export class Taker<T> {
  readonly #vertex: Vertex<GraphCore>;

  constructor(vertex: Vertex<GraphCore>) {
    this.#vertex = vertex;
    this.#countReader(1);
  }

  close(): void {
    this.#countReader(-1);
  }

  take(): { value: T } | undefined {
    const { graph, facade } = this.#vertex;
    return graph.closed ? undefined : (facade as Sender<T>).tryGet();
  }

  /**
   * Resolves with true once the node has a message, or false once none can come. Rejects if the graph has failed and
   * the node has none.
   */
  hasMore(): Promise<boolean> {
    const { graph } = this.#vertex;
    return new Promise((resolve, reject) =>
      graph.watch(({ idle, stopped }) => {
        const isMore = !graph.closed && this.#hasMessage();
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

  /** Whether a get would find a message. Also asks the engine to alert the owner when one arrives. */
  #hasMessage(): boolean {
    const { address: node, hooks } = this.#vertex;
    hooks.refresh?.();
    return section(() => {
      Node.awaited[node] = 1;
      return peekHeld(node) !== 0;
    });
  }
}
