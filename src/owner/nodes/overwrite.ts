/** The two nodes that hold one value, which is the only message in their outbox. */

import type { Graph } from "../graph.ts";
import { type NodeOptions, PipeNode, vertexOf } from "../node.ts";
import { touch } from "../../engine/activity.ts";
import { discard, discardAll } from "../../engine/lineage.ts";
import type { Protocol } from "../../engine/protocol.ts";
import { Edge, Inlet, isCancelled, Node, Outlet, outletAt, Status } from "../../engine/records.ts";
import { awaitPrompt, roomOver } from "../../engine/room.ts";
import { broadcast, notePeak, offerOver } from "../../engine/routing.ts";
import { mayMove, section } from "../../body/section.ts";
import { Chain, Link } from "../../memory/chain.ts";
import { locked } from "../../memory/lock.ts";
import { copyMessage } from "../../memory/message.ts";
import { push, Queue } from "../../memory/queue.ts";
import type { Address } from "../../memory/struct.ts";
import { draftNode } from "./draft.ts";
import { continueLater } from "../../engine/kinds/holder.ts";
import { relayProtocol } from "../../engine/kinds/relay.ts";

function valueOf(node: Address): Address {
  return Queue.head[node + Node.outbox];
}

/** The copy that it keeps belongs to no call. */
const relay = relayProtocol("overwrite", (node, message) => {
  discardAll(node + Node.outbox);
  push(node + Node.outbox, copyMessage(message));
  notePeak(node);
  if (!broadcast(outletAt(node, 0), message)) discard(message);
  return true;
});

function sendValue(edge: Address): boolean {
  const copy = copyMessage(valueOf(Outlet.node[Edge.from[edge]]));
  const taken = offerOver(edge, copy);
  if (!taken) discard(copy);
  return taken;
}

/** A receiver that has refused once pulls whenever it has room, and the value is never used up. */
function answerPulls(node: Address): Status {
  for (let edge = Chain.head[outletAt(node, 0) + Outlet.edges]; edge !== 0; edge = Link.next[edge]) {
    if (Edge.refused[edge] === 0 || Edge.waits[edge] === 1) continue;
    if (valueOf(node) === 0) {
      Edge.refused[edge] = 0;
    } else if (!mayMove()) {
      return continueLater(node);
    } else if (roomOver(edge) > 0 && sendValue(edge)) {
      awaitPrompt(edge);
      touch(Inlet.node[Edge.to[edge]]);
    }
  }
  return Status.idle;
}

export const overwriteProtocol: Protocol = {
  ...relay,
  lends: true,
  step: (node) => relay.step(node) || answerPulls(node),
  connected(edge) {
    const node = Outlet.node[Edge.from[edge]];
    if (valueOf(node) !== 0 && !isCancelled(node)) sendValue(edge);
  },
  peek: valueOf,
  take: (node) => valueOf(node) === 0 ? 0 : copyMessage(valueOf(node)),
};

export const writeOnceProtocol: Protocol = {
  ...overwriteProtocol,
  kind: "writeOnce",
  accept(inlet, message) {
    const node = Inlet.node[inlet];
    return valueOf(node) === 0 && Queue.size[node + Node.inbox] === 0 && relay.accept(inlet, message);
  },
};

/** A node that holds at most one value. A get copies it, and a new successor receives it at once. */
export abstract class ValueNode<T> extends PipeNode<T, T> {
  /** Whether it holds a value. */
  isValid(): boolean {
    const { graph, address } = vertexOf(this);
    return !graph.closed && locked(() => valueOf(address) !== 0);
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
