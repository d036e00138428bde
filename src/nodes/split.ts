import type { Graph } from "../graph/graph.ts";
import { type NodeOptions, ReceiverNode, vertexOf } from "../graph/node.ts";
import { discard, joinCall } from "../graph/shared/lineage.ts";
import { faultMessage } from "../graph/shared/notices.ts";
import type { Protocol } from "../graph/shared/protocol.ts";
import { Node, outletAt } from "../graph/shared/records.ts";
import { emit } from "../graph/shared/routing.ts";
import type { Senders } from "../graph/types.ts";
import { Block, BlockType, compose, copyMessage, isBlock, Message, partsOf } from "../memory/message.ts";
import type { Address } from "../memory/struct.ts";
import { invalid } from "../runtime/describe.ts";
import { checkPortCount, draftNode } from "./draft.ts";
import { relayProtocol } from "./relay.ts";

/** A join's tuple comes apart. Any other array stays whole, and each element is a view that its reader resolves. */
function elementsOf(message: Address, count: number): Address[] | undefined {
  const block = Message.payload[message];
  if (!isBlock(block) || (Block.length[block] !== count && Block.type[block] !== BlockType.element)) return undefined;
  if (Block.type[block] === BlockType.tuple) return partsOf(block).map(copyMessage);
  return Array.from({ length: count }, (_, index) => compose(BlockType.element, index, [copyMessage(message)]));
}

export const splitProtocol: Protocol = relayProtocol("split", (node, message) => {
  const count = Node.outletCount[node];
  const elements = elementsOf(message, count);
  if (elements === undefined) return faultMessage(node, message, `Each message must be an array of ${count}`);
  elements.forEach((element, index) => emit(outletAt(node, index), joinCall(element, Message.call[message])));
  discard(message);
  return true;
});

/** Options of a {@linkcode SplitNode}. */
export interface SplitOptions<T extends readonly unknown[]> extends NodeOptions {
  /** The length of each tuple. */
  outputs: T["length"];
}

/** Broadcasts element `i` of each tuple on port `i`. */
export class SplitNode<T extends readonly unknown[]> extends ReceiverNode<Readonly<T>> {
  /** One for each element. */
  declare readonly outputPorts: Senders<T>;
  readonly #clone: () => SplitNode<T>;

  /** Makes a node with `options.outputs` ports. */
  constructor(graph: Graph, options: SplitOptions<T>) {
    const draft = draftNode(graph, splitProtocol, options);
    const outputs = checkPortCount(draft, "outputs", options.outputs);
    super(draft.add({ inputs: 1, outputs }));
    vertexOf(this).part = {
      screen(_, value) {
        if (Array.isArray(value) && value.length === outputs) return true;
        throw invalid(`put a message into node "${draft.name}"`, "it", `an array of ${outputs}`, value);
      },
    };
    const kept = { ...options };
    this.#clone = () => new SplitNode(graph, kept);
  }

  /** A new node with the same ports and no edges. */
  clone(): SplitNode<T> {
    return this.#clone();
  }
}
