import { broadcastProtocol } from "../../engine/kinds/broadcast.ts";
import type { Graph } from "../graph.ts";
import { type NodeOptions, PipeNode } from "../node.ts";
import { draftNode } from "./draft.ts";

/** Offers each message to all its successors, and keeps nothing. */
export class BroadcastNode<T> extends PipeNode<T, T> {
  readonly #clone: () => BroadcastNode<T>;

  /** Makes a broadcast node. */
  constructor(graph: Graph, options: NodeOptions = {}) {
    super(draftNode(graph, broadcastProtocol, options).add({ inputs: 1, outputs: 1 }));
    const kept = { ...options };
    this.#clone = () => new BroadcastNode(graph, kept);
  }

  /** A new node with no edges. */
  clone(): BroadcastNode<T> {
    return this.#clone();
  }
}
