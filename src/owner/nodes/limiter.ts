import { DECREMENT_BY, DECREMENTER, Limiter, limiterProtocol } from "../../engine/kinds/limiter.ts";
import { Inlet, inletAt } from "../../engine/records.ts";
import { checkLimit, invalid } from "../../runtime/describe.ts";
import type { Graph } from "../graph.ts";
import { type NodeOptions, PipeNode, vertexOf } from "../node.ts";
import type { Receiver } from "../types.ts";
import { draftNode } from "./draft.ts";

/**
 * Lets `threshold` messages through, and then refuses until it is decremented. It keeps nothing, so put a buffer in
 * front of it. For plain back-pressure, the option `capacity` is simpler.
 */
export class LimiterNode<T> extends PipeNode<T, T> {
  /** Any message lowers the count by one, which lets one more message through. */
  readonly decrementer: Receiver<unknown>;
  /** An integer lowers the count by that much, or raises it if it is negative. */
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
    vertex.hooks = {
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
