/** What every node has in common, as the user sees it. */

import { Node } from "../engine/records.ts";
import { locationOfCall } from "../runtime/callers.ts";
import type { GraphCore } from "./core.ts";
import { InputPort, OutputPort } from "./ports.ts";
import type { PutOptions, Receiver, Sender } from "./types.ts";
import type { Vertex } from "./vertex.ts";

/** The option that every node has. */
export interface NodeOptions {
  /** Used in errors, snapshots and drawings. Default: the node's kind and a number. */
  name?: string;
}

const vertices = new WeakMap<GraphNode, Vertex<GraphCore>>();

export function vertexOf(node: GraphNode): Vertex<GraphCore> {
  return vertices.get(node)!;
}

/** Any node. */
export abstract class GraphNode {
  /** The node's name. */
  readonly name: string;
  /** Such as `"function"` or `"queue"`. */
  readonly kind: string;
  /** Its input ports. */
  readonly inputPorts: readonly Receiver<never>[];
  /** Its output ports. */
  readonly outputPorts: readonly Sender<unknown>[];

  /** For the library's own node classes. Build yours from them, with a `CompositeNode`. */
  protected constructor(internals: object) {
    const vertex = internals as Vertex<GraphCore>;
    vertices.set(this, vertex);
    vertex.facade = this;
    if (vertex.source && !vertex.source.location) {
      vertex.source = { ...vertex.source, location: locationOfCall(new.target) };
    }
    this.name = vertex.name;
    this.kind = vertex.protocol.kind;
    const { address } = vertex;
    this.inputPorts = Array.from({ length: Node.inletCount[address] }, (_, index) => new InputPort(vertex, index));
    this.outputPorts = Array.from({ length: Node.outletCount[address] }, (_, index) => new OutputPort(vertex, index));
  }
}

/** A node whose input is one port. */
export abstract class ReceiverNode<in In> extends GraphNode implements Receiver<In> {
  /** Its input, first. */
  declare readonly inputPorts: readonly [Receiver<In>, ...Receiver<never>[]];
  /** Offers a message without waiting. False leaves it with you. */
  readonly tryPut: (message: In) => boolean = (this as ReceiverNode<In>).inputPorts[0].tryPut;
  /** Waits for room, and delivers the message. */
  readonly put: (message: In, options?: PutOptions) => Promise<void> = (this as ReceiverNode<In>).inputPorts[0].put;
}

/** A node whose output is one port. */
export abstract class SenderNode<out Out> extends GraphNode implements Sender<Out> {
  /** Its output. */
  declare readonly outputPorts: readonly [Sender<Out>];

  /** Takes the next message, if the node holds one. */
  tryGet(): { value: Out } | undefined {
    return this.outputPorts[0].tryGet();
  }

  /** Looks at the next message, and holds it back until it is released or consumed. A join cannot be reserved. */
  tryReserve(): { value: Out } | undefined {
    return this.outputPorts[0].tryReserve();
  }

  /** Makes the reserved message available again. False if there is none. */
  tryRelease(): boolean {
    return this.outputPorts[0].tryRelease();
  }

  /** Removes the reserved message. False if there is none. */
  tryConsume(): boolean {
    return this.outputPorts[0].tryConsume();
  }
}

/** A node with one input and one output. */
export abstract class PipeNode<in In, out Out> extends SenderNode<Out> implements Receiver<In> {
  /** Its input, first. */
  declare readonly inputPorts: readonly [Receiver<In>, ...Receiver<never>[]];
  /** Offers a message without waiting. False leaves it with you. */
  readonly tryPut: (message: In) => boolean = (this as PipeNode<In, Out>).inputPorts[0].tryPut;
  /** Waits for room, and delivers the message. */
  readonly put: (message: In, options?: PutOptions) => Promise<void> = (this as PipeNode<In, Out>).inputPorts[0].put;
}
