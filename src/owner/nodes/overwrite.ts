/** The two nodes that hold one value. */

import { section } from "../../body/section.ts";
import { heldValue, overwriteProtocol, writeOnceProtocol } from "../../engine/kinds/overwrite.ts";
import { discardAll } from "../../engine/lineage.ts";
import { Node } from "../../engine/records.ts";
import type { Graph } from "../graph.ts";
import { type NodeOptions, PipeNode, vertexOf } from "../node.ts";
import { draftNode } from "./draft.ts";

/** A node that holds at most one value. A get copies it, and a new successor receives it at once. */
export abstract class ValueNode<T> extends PipeNode<T, T> {
  /** Whether it holds a value. */
  isValid(): boolean {
    const { graph, address } = vertexOf(this);
    return !graph.closed && section(() => heldValue(address) !== 0);
  }

  /** Forgets the value, and tells nobody. */
  clear(): void {
    const { graph, address } = vertexOf(this);
    if (!graph.closed) section(() => discardAll(address + Node.outbox));
  }
}

/** Holds the latest message, and broadcasts each one. */
export class OverwriteNode<T> extends ValueNode<T> {
  readonly #clone: () => OverwriteNode<T>;

  /** Makes a node with no value. */
  constructor(graph: Graph, options: NodeOptions = {}) {
    super(draftNode(graph, overwriteProtocol, options).add({ inputs: 1, outputs: 1 }));
    const kept = { ...options };
    this.#clone = () => new OverwriteNode(graph, kept);
  }

  /** A new node with no edges and no value. */
  clone(): OverwriteNode<T> {
    return this.#clone();
  }
}

/** Holds and broadcasts the first message, and refuses all others until it is cleared. */
export class WriteOnceNode<T> extends ValueNode<T> {
  readonly #clone: () => WriteOnceNode<T>;

  /** Makes a node with no value. */
  constructor(graph: Graph, options: NodeOptions = {}) {
    super(draftNode(graph, writeOnceProtocol, options).add({ inputs: 1, outputs: 1 }));
    const kept = { ...options };
    this.#clone = () => new WriteOnceNode(graph, kept);
  }

  /** A new node with no edges and no value. */
  clone(): WriteOnceNode<T> {
    return this.#clone();
  }
}
