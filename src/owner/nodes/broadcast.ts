import type { Graph } from "../graph.ts";
import { type NodeOptions, PipeNode } from "../node.ts";
import type { Protocol } from "../../engine/protocol.ts";
import { outletAt } from "../../engine/records.ts";
import { emit } from "../../engine/routing.ts";
import { draftNode } from "./draft.ts";
import { relayProtocol } from "../../engine/kinds/relay.ts";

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
