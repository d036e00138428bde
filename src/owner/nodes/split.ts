/**
 * A join's tuple comes apart as it is, and a copied array is decoded on the spot. An array that is passed by reference
 * waits in the inbox for the owner to make a tuple of it, outside the lock, since it may have getters.
 */

import type { Graph } from "../graph.ts";
import { type NodeOptions, ReceiverNode, vertexOf } from "../node.ts";
import { openJob } from "../../engine/jobs.ts";
import { discard, joinCall } from "../../engine/lineage.ts";
import { failMessage, faultMessage } from "../../engine/notices.ts";
import type { Protocol } from "../../engine/protocol.ts";
import { Node, outletAt, Status } from "../../engine/records.ts";
import { emit } from "../../engine/routing.ts";
import { addRunner, tick } from "../../body/runners.ts";
import { addInline, mayInline, section } from "../../body/section.ts";
import type { Senders } from "../types.ts";
import { heapFullText } from "../../memory/heap.ts";
import { locked } from "../../memory/lock.ts";
import {
  BlockType,
  composeBlock,
  copyMessage,
  freeMessage,
  hasType,
  Message,
  partsOf,
  releasePayload,
} from "../../memory/message.ts";
import { extract, items, Queue } from "../../memory/queue.ts";
import type { Address } from "../../memory/struct.ts";
import { read, storeCopy, storeReference } from "../../memory/values.ts";
import { invalid } from "../../runtime/describe.ts";
import { isMain } from "../../scheduler/seat.ts";
import { checkPortCount, draftNode } from "./draft.ts";
import { defer, relayProtocol } from "../../engine/kinds/relay.ts";
import { ownerJobs } from "./sorter.ts";

function isReference(message: Address): boolean {
  return message !== 0 && hasType(message, BlockType.ownerValue);
}

function elementsOf(message: Address): Address[] {
  if (hasType(message, BlockType.tuple)) return partsOf(Message.payload[message]).map(copyMessage);
  const value = hasType(message, BlockType.encoded) ? read(message) : undefined;
  return Array.isArray(value) ? Array.from(value, storeCopy) : [];
}

const relay = relayProtocol("split", (node, message) => {
  if (isReference(message)) return false;
  const count = Node.outletCount[node];
  const elements = elementsOf(message);
  if (elements.length !== count || elements.includes(0)) {
    elements.filter((element) => element !== 0).forEach(freeMessage);
    return faultMessage(
      node,
      message,
      elements.length === count ? heapFullText() : `Each message must be an array of ${count}`,
    );
  }
  elements.forEach((element, index) => emit(outletAt(node, index), joinCall(element, Message.call[message])));
  discard(message);
  return true;
});

export const splitProtocol: Protocol = {
  ...relay,
  accept: (inlet, message) => isReference(message) ? defer(inlet, message) : relay.accept(inlet, message),
  step(node) {
    const status = relay.step(node);
    if (!isReference(Queue.head[node + Node.inbox]) || Node.running[node] > 0) return status;
    if (!isMain || !mayInline()) return Status.ready;
    addInline(openJob(node));
    return Status.idle;
  },
  jobs: ownerJobs,
};

/** Turns the references in the inbox into tuples, or fails them. Until then no other thread moves them. */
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
    for (const message of extract(node + Node.inbox, (message) => errors.has(message))) {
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
    vertex.part = { screen: (_, value) => checkTuple(action, value, outputs) !== undefined };
    addRunner(vertex.address, { closed: false, run: () => unpackReferences(vertex.address) });
    const kept = { ...options };
    this.#clone = () => new SplitNode(graph, kept);
  }

  /** A new node with the same ports and no edges. */
  clone(): SplitNode<T> {
    return this.#clone();
  }
}
