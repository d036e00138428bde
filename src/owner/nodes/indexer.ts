import { indexerProtocol } from "../../engine/kinds/indexer.ts";
import type { Graph } from "../graph.ts";
import { type NodeOptions, SenderNode } from "../node.ts";
import type { Receivers } from "../types.ts";
import { checkPortCount, draftNode } from "./draft.ts";

/** A message from one of an {@linkcode IndexerNode}'s ports. Testing `tag` narrows `value`. */
export type Tagged<T extends readonly unknown[]> = {
  [Index in keyof T]: { tag: Index extends `${infer Tag extends number}` ? Tag : number; value: T[Index] };
}[number];

/** Options of an {@linkcode IndexerNode}. */
export interface IndexerOptions<T extends readonly unknown[]> extends NodeOptions {
  /** The number of input ports. */
  inputs: T["length"];
}

/** Broadcasts each message at once as `{ tag, value }`, where `tag` is its port. It refuses what no successor takes. */
export class IndexerNode<T extends readonly unknown[]> extends SenderNode<Tagged<T>> {
  /** One for each type. */
  declare readonly inputPorts: Receivers<T>;
  readonly #clone: () => IndexerNode<T>;

  /** Makes a node with `options.inputs` ports. */
  constructor(graph: Graph, options: IndexerOptions<T>) {
    const draft = draftNode(graph, indexerProtocol, options);
    super(draft.add({ inputs: checkPortCount(draft, "inputs", options.inputs), outputs: 1 }));
    const kept = { ...options };
    this.#clone = () => new IndexerNode(graph, kept);
  }

  /** A new node with the same ports and no edges. */
  clone(): IndexerNode<T> {
    return this.#clone();
  }
}
