/** The buffer and the queue, and what the other buffering nodes build on. */

import { bufferProtocol, queueProtocol } from "../../engine/kinds/buffer.ts";
import { checkLimit } from "../../runtime/describe.ts";
import { pace } from "../../scheduler/time_slice.ts";
import type { GraphCore } from "../core.ts";
import type { Graph } from "../graph.ts";
import { type NodeOptions, PipeNode, vertexOf } from "../node.ts";
import type { Vertex } from "../vertex.ts";
import { type Draft, draftNode } from "./draft.ts";
import { Taker } from "./taker.ts";

/** Options of a buffering node. */
export interface BufferOptions extends NodeOptions {
  /** How many messages it holds before it pushes back. Without one, it is full when all its successors are. */
  capacity?: number;
}

export function addBuffer(draft: Draft, { capacity = Infinity }: BufferOptions): Vertex<GraphCore> {
  return draft.add({ inputs: 1, outputs: 1, capacity: checkLimit(draft.action, "capacity", capacity) });
}

/** A node that keeps each message until one successor, or a get, takes it. */
export abstract class BufferingNode<T> extends PipeNode<T, T> implements AsyncIterable<T> {
  /**
   * Takes messages until the node is empty and the graph is idle, so a producer outside the graph should hold
   * `reserveWait`. It ends if the graph is cancelled, and throws if the graph has failed.
   */
  async *[Symbol.asyncIterator](): AsyncGenerator<T, void, undefined> {
    const taker = new Taker<T>(vertexOf(this));
    try {
      do {
        for (let item = taker.take(); item !== undefined; item = taker.take()) {
          yield item.value;
          const turn = pace();
          if (turn !== undefined) await turn;
        }
      } while (await taker.hasMore());
    } finally {
      taker.close();
    }
  }
}

/** Keeps messages in no promised order. A get may take another message while one is reserved. */
export class BufferNode<T> extends BufferingNode<T> {
  readonly #clone: () => BufferNode<T>;

  /** Makes an empty buffer. */
  constructor(graph: Graph, options: BufferOptions = {}) {
    super(addBuffer(draftNode(graph, bufferProtocol, options), options));
    const kept = { ...options };
    this.#clone = () => new BufferNode(graph, kept);
  }

  /** A new node with the same options, no edges and no messages. */
  clone(): BufferNode<T> {
    return this.#clone();
  }
}

/**
 * Keeps messages first in, first out.
 *
 * @example
 * ```ts
 * import { Graph, QueueNode } from "@millrace/flow";
 *
 * const queue = new QueueNode<string>(new Graph());
 * queue.tryPut("mill");
 * for await (const word of queue) console.log(word);
 * ```
 */
export class QueueNode<T> extends BufferingNode<T> {
  readonly #clone: () => QueueNode<T>;

  /** Makes an empty queue. */
  constructor(graph: Graph, options: BufferOptions = {}) {
    super(addBuffer(draftNode(graph, queueProtocol, options), options));
    const kept = { ...options };
    this.#clone = () => new QueueNode(graph, kept);
  }

  /** A new node with the same options, no edges and no messages. */
  clone(): QueueNode<T> {
    return this.#clone();
  }
}
