import type { Graph } from "../graph.ts";
import { type NodeOptions, PipeNode, vertexOf } from "../node.ts";
import { touch } from "../../engine/activity.ts";
import { barCall, faultMessage } from "../../engine/notices.ts";
import type { Protocol } from "../../engine/protocol.ts";
import { indexOfInlet, Inlet, inletAt, Node, outletAt } from "../../engine/records.ts";
import { broadcast } from "../../engine/routing.ts";
import type { Receiver } from "../types.ts";
import { freeMessage, Immediate, Message } from "../../memory/message.ts";
import { type Address, struct, wide } from "../../memory/struct.ts";
import { checkLimit, invalid } from "../../runtime/describe.ts";
import { draftNode } from "./draft.ts";
import { relayProtocol } from "../../engine/kinds/relay.ts";

const Limiter = struct({ node: Node, threshold: "int", count: "int" });

const DECREMENTER = 1;
const DECREMENT_BY = 2;

function isBelowThreshold(node: Address): boolean {
  return Limiter.count[node] < Limiter.threshold[node];
}

function lower(node: Address, by: number): void {
  Limiter.count[node] = Math.max(0, Math.min(Limiter.count[node] - by, Limiter.threshold[node]));
}

/** It counts before it sends, so a decrement that comes back within the put finds something to free. */
const relay = relayProtocol("limiter", (node, message) => {
  if (!isBelowThreshold(node)) return false;
  Limiter.count[node]++;
  if (broadcast(outletAt(node, 0), message)) return true;
  lower(node, 1);
  return false;
});

function decrement(inlet: Address, message: Address): true {
  const node = Inlet.node[inlet];
  const number = Message.payload[message] === Immediate.number ? Message.number[wide(message)] : NaN;
  const by = indexOfInlet(inlet) === DECREMENTER ? 1 : number;
  if (!Number.isInteger(by)) return faultMessage(node, message, "A message to decrementBy must be an integer");
  lower(node, by);
  freeMessage(message);
  touch(node);
  return true;
}

export const limiterProtocol: Protocol = {
  ...relay,
  passesOnRefusals: true,
  accept(inlet, message) {
    const node = Inlet.node[inlet];
    if (Message.call[message] !== 0) return barCall(node, message);
    if (Inlet.control[inlet] === 1) return decrement(inlet, message);
    return isBelowThreshold(node) && relay.accept(inlet, message);
  },
  isOpen: (inlet) => Inlet.control[inlet] === 1 || isBelowThreshold(Inlet.node[inlet]),
  clear(node) {
    Limiter.count[node] = 0;
  },
};

/**
 * Lets `threshold` messages through, and then refuses until it is decremented. It keeps nothing, so put a buffer in
 * front of it. For plain back-pressure, the option `capacity` is simpler.
 */
export class LimiterNode<T> extends PipeNode<T, T> {
  /** Any message frees one place. */
  readonly decrementer: Receiver<unknown>;
  /** An integer frees that many places, or takes them if it is negative. */
  readonly decrementBy: Receiver<number>;
  readonly #clone: () => LimiterNode<T>;

  /** A `threshold` of 0 refuses everything. */
  constructor(graph: Graph, threshold: number, options: NodeOptions = {}) {
    const draft = draftNode(graph, limiterProtocol, options);
    const limit = checkLimit(draft.action, "threshold", threshold, 0);
    super(draft.add({ words: Limiter.words, inputs: 3, outputs: 1 }));
    const vertex = vertexOf(this);
    Limiter.threshold[vertex.address] = limit;
    for (const port of [DECREMENTER, DECREMENT_BY]) Inlet.control[inletAt(vertex.address, port)] = 1;
    vertex.part = {
      screen(port, value) {
        if (port !== DECREMENT_BY || Number.isInteger(value)) return true;
        throw invalid(`decrement node "${vertex.name}"`, "the amount", "an integer", value);
      },
    };
    this.decrementer = this.inputPorts[DECREMENTER] as Receiver<unknown>;
    this.decrementBy = this.inputPorts[DECREMENT_BY] as Receiver<number>;
    const kept = { ...options };
    this.#clone = () => new LimiterNode(graph, threshold, kept);
  }

  /** A new node with the same threshold, a count of 0 and no edges. */
  clone(): LimiterNode<T> {
    return this.#clone();
  }
}
