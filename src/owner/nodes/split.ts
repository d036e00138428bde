import { tick } from "../../body/clock.ts";
import { addExecutor } from "../../body/executors.ts";
import { section } from "../../body/section.ts";
import { dequeueAll } from "../../engine/boxes.ts";
import { isReference, splitProtocol } from "../../engine/kinds/split.ts";
import { failMessage } from "../../engine/notices.ts";
import { Node } from "../../engine/records.ts";
import { locked } from "../../memory/lock.ts";
import { BlockType, composeBlock, Message, releasePayload } from "../../memory/message.ts";
import { items } from "../../memory/queue.ts";
import type { Address } from "../../memory/struct.ts";
import { read, storeReference } from "../../memory/values.ts";
import { invalid } from "../../runtime/describe.ts";
import type { Graph } from "../graph.ts";
import { type NodeOptions, ReceiverNode, vertexOf } from "../node.ts";
import type { Senders } from "../types.ts";
import { checkPortCount, draftNode } from "./draft.ts";

/**
 * Turns each reference in the inbox into a tuple, or fails it. Only the owner can read such a value, and does so
 * outside the lock. That is safe because no other thread moves these messages.
 */
function unpackReferences(node: Address): void {
  const count = Node.outletCount[node];
  const arrays = new Map<Address, unknown[]>();
  const errors = new Map<Address, unknown>();
  for (const message of locked(() => items(node + Node.inbox).filter(isReference))) {
    try {
      arrays.set(message, [...checkTuple("split a message", read(message), count)]);
    } catch (error) {
      errors.set(message, error);
    }
  }
  section(() => {
    for (const [message, array] of arrays) {
      releasePayload(Message.payload[message]);
      Message.payload[message] = composeBlock(BlockType.tuple, 0, array.map(storeReference));
    }
    for (const message of dequeueAll(node, Node.inbox, (message) => errors.has(message))) {
      failMessage(node, message, storeReference(errors.get(message)));
    }
  });
  tick();
}

function checkTuple(action: string, value: unknown, count: number): unknown[] {
  if (Array.isArray(value) && value.length === count) return value;
  throw invalid(action, "it", `an array of ${count}`, value);
}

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
    const vertex = vertexOf(this);
    const action = `put a message into node "${draft.name}"`;
    vertex.hooks = { screen: (_, value) => checkTuple(action, value, outputs) !== undefined };
    addExecutor(vertex.address, { closed: false, run: () => unpackReferences(vertex.address) });
    const kept = { ...options };
    this.#clone = () => new SplitNode(graph, kept);
  }

  /** A new node with the same ports and no edges. */
  clone(): SplitNode<T> {
    return this.#clone();
  }
}
