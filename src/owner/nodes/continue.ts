import type { BodyContext } from "../../body/context.ts";
import { Body } from "../../engine/body_node/record.ts";
import { Continue, continueProtocol } from "../../engine/kinds/continue.ts";
import { checkInteger } from "../../runtime/describe.ts";
import { threadedRef } from "../../modules/registry.ts";
import type { Graph } from "../graph.ts";
import { PipeNode, vertexOf } from "../node.ts";
import { copyState, createBodyNode, pristineOptions } from "./body_node.ts";
import { type BodyOptions, type Policy, serial, unlimited } from "./body_options.ts";
import { draftNode } from "./draft.ts";

/** The body of a {@linkcode ContinueNode}. */
export type ContinueBody<Out, Data = unknown, State = unknown> = (
  context: BodyContext<Data, State>,
) => Out | PromiseLike<Out>;

/** Options of a {@linkcode ContinueNode}. */
export interface ContinueOptions<Data = unknown, State = unknown> extends BodyOptions<Data, State> {
  /** Signals to wait for, besides one for each edge that leads here. Default: 0. */
  count?: number;
  /** It never refuses a signal, so rejecting is the same as queueing. Default: `"queueing"`. */
  policy?: Policy;
}

/**
 * A task in a dependency graph. Any message is a signal. Once it has had as many as it has predecessors, it calls its
 * body, broadcasts the result, and starts counting again.
 */
export class ContinueNode<Out = void, Data = unknown, State = unknown> extends PipeNode<unknown, Out> {
  /** Sends a signal. Its value does not matter. */
  declare readonly tryPut: (signal?: unknown) => boolean;
  readonly #clone: () => ContinueNode<Out, Data, State>;

  /** Firings may overlap, unless a threaded `body` has `state`. */
  constructor(graph: Graph, body: ContinueBody<Out, Data, State>, options: ContinueOptions<Data, State> = {}) {
    const draft = draftNode(graph, continueProtocol, options);
    const count = checkInteger(draft.action, "count", options.count ?? 0, 0);
    const concurrency = options.state !== undefined && threadedRef(body) ? serial : unlimited;
    super(
      createBodyNode(draft, { concurrency, body, options, outputs: 1, words: Continue.words, ignoresMessage: true }),
    );
    Continue.count[vertexOf(this).address] = count;
    Body.rejecting[vertexOf(this).address] = 0;
    const kept = pristineOptions(this, options);
    this.#clone = () => new ContinueNode(graph, body, kept());
  }

  /** A copy of the working `state`. */
  copyBody(): Promise<State> {
    return copyState(this);
  }

  /** A new node with the same body and options, the pristine `state`, no edges and no signals. */
  clone(): ContinueNode<Out, Data, State> {
    return this.#clone();
  }
}
