import { section } from "../body/section.ts";
import { markDirty } from "../engine/activity.ts";
import { Input } from "../engine/kinds/input.ts";
import { unlessPoisoned } from "../memory/lock.ts";
import { wide } from "../memory/struct.ts";
import type { GraphCore } from "../owner/core.ts";
import { vertexOf } from "../owner/node.ts";
import type { Feed } from "../owner/nodes/feed.ts";
import type { InputNode } from "../owner/nodes/input.ts";
import type { Vertex } from "../owner/vertex.ts";
import { afterTurn, now } from "../runtime/host.ts";

/** How long a token may wait for the next, while the stages could be using it. */
const MOST_OWED_MS = 0.25;

/** Lets a source read one item for each token. Owner only. */
export class Tokens {
  readonly #vertex: Vertex<GraphCore>;
  /** Those that are back, and that the source has yet to get. */
  #owed = 0;
  #owedSince = 0;
  #isDueSoon = false;

  /** The source must be new. An item that it cannot store ends it. */
  constructor(source: InputNode<unknown>, count: number) {
    this.#vertex = vertexOf(source);
    (this.#vertex.hooks as Feed).isStrict = true;
    Input.quota[wide(this.#vertex.address)] = count;
  }

  /** If `moreFollow`, the source may get this one with the next, so that it reads a run. */
  giveBack(moreFollow: boolean): void {
    this.#owed++;
    if (!moreFollow || (this.#owed > 1 && now() - this.#owedSince > MOST_OWED_MS)) return this.#pay();
    if (this.#owed === 1) this.#owedSince = now();
    if (this.#isDueSoon) return;
    this.#isDueSoon = true;
    afterTurn(() => {
      this.#isDueSoon = false;
      unlessPoisoned(() => this.#pay());
    });
  }

  #pay(): void {
    const { graph, address } = this.#vertex;
    if (this.#owed === 0 || graph.closed) return;
    section(() => {
      Input.quota[wide(address)] += this.#owed;
      markDirty(address);
    });
    this.#owed = 0;
  }
}
