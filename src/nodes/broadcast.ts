import type { Graph } from "../graph/graph.ts";
import { type NodeOptions, PipeNode } from "../graph/node.ts";
import type { Protocol } from "../graph/shared/protocol.ts";
import { outletAt } from "../graph/shared/records.ts";
import { emit } from "../graph/shared/routing.ts";
import { draftNode } from "./draft.ts";
import { relayProtocol } from "./relay.ts";

export const broadcastProtocol: Protocol = relayProtocol("broadcast", (node, message) => {
  emit(outletAt(node, 0), message);
  return true;
});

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
