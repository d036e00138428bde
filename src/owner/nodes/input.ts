import { Input, inputProtocol } from "../../engine/kinds/input.ts";
import { checkSource, type Source } from "../../runtime/source.ts";
import { type ErrorPolicy, type Graph, handlerOf } from "../graph.ts";
import { type NodeOptions, SenderNode, vertexOf } from "../node.ts";
import { draftNode } from "./draft.ts";
import { Feed, needsFunctionError } from "./feed.ts";

/** Options of an {@linkcode InputNode}. */
export interface InputOptions extends NodeOptions {
  /** For a source that throws, which ends it, and for an item that cannot be copied. Default: the graph's. */
  onError?: ErrorPolicy;
}

/**
 * Reads a source on the owner, once activated, and broadcasts each item. It keeps an item that no successor takes, and
 * reads nothing while a successor is full. Cancellation closes the source.
 *
 * @example
 * ```ts
 * import { FunctionNode, Graph, InputNode, makeEdge, serial } from "@millrace/flow";
 *
 * const g = new Graph();
 * const words = new InputNode(g, ["mill", "race"]);
 * makeEdge(words, new FunctionNode(g, serial, (word: string) => console.log(word)));
 * words.activate();
 * await g.waitForAll();
 * ```
 */
export class InputNode<T> extends SenderNode<T> {
  readonly #feed: Feed;
  readonly #clone: () => InputNode<T>;

  /** Give `source` as a function if the node is to be cloned, or restarted by `reset({ bodies: true })`. */
  constructor(graph: Graph, source: Source<T>, options: InputOptions = {}) {
    const draft = draftNode(graph, inputProtocol, options);
    checkSource(draft.action, source);
    const onError = handlerOf(draft.action, options.onError ?? graph.onError);
    super(draft.add({ words: Input.words, inputs: 0, outputs: 1, onError }));
    const vertex = vertexOf(this);
    this.#feed = vertex.delegateTo(new Feed(vertex, source));
    const kept = { ...options };
    this.#clone = () => {
      if (typeof source !== "function") throw needsFunctionError(`clone node "${this.name}"`);
      return new InputNode(graph, source, kept);
    };
  }

  /** Aborts when the source is closed, by a cancellation or with its graph. It is new after a `reset`. */
  get signal(): AbortSignal {
    return this.#feed.signal;
  }

  /** Starts reading, as soon as there is a successor or a get. Needed again after a `reset`. */
  activate(): void {
    this.#feed.activate();
  }

  /** A new, inactive node that reads the source from its start. */
  clone(): InputNode<T> {
    return this.#clone();
  }
}
