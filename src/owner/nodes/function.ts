import type { BodyContext } from "../../body/context.ts";
import { functionProtocol } from "../../engine/kinds/bodies.ts";
import { invalid } from "../../runtime/describe.ts";
import type { Graph } from "../graph.ts";
import { PipeNode } from "../node.ts";
import { copyState, createBodyNode, pristineOptions } from "./body_node.ts";
import type { BodyOptions } from "./body_options.ts";
import { draftNode } from "./draft.ts";

/** The body of a {@linkcode FunctionNode}. */
export type FunctionBody<In, Out, Data = unknown, State = unknown> = (
  message: In,
  context: BodyContext<Data, State>,
) => Out | PromiseLike<Out>;

/** Options of a {@linkcode FunctionNode}. */
export interface FunctionOptions<Data = unknown, State = unknown, Input = unknown>
  extends BodyOptions<Data, State, Input> {
  /**
   * Emits results in the order of their inputs, and skips failed messages. It runs at most four times its parallelism
   * ahead of the oldest message. Overrides lightweight.
   */
  ordered?: boolean;
}

/**
 * Calls its body once for each message, and broadcasts the result.
 *
 * @example
 * ```ts
 * import { FunctionNode, Graph, unlimited } from "@millrace/flow";
 *
 * const g = new Graph();
 * const lengths = new FunctionNode(g, unlimited, (word: string) => word.length);
 * console.log(await g.call(lengths, "mill", lengths)); // [4]
 * ```
 */
export class FunctionNode<In, Out, Data = unknown, State = unknown> extends PipeNode<In, Out> {
  readonly #clone: () => FunctionNode<In, Out, Data, State>;

  /** At most `concurrency` calls of `body` overlap. */
  constructor(
    graph: Graph,
    concurrency: number,
    body: FunctionBody<In, Out, Data, State>,
    options: FunctionOptions<Data, State, NoInfer<In>> = {},
  ) {
    const draft = draftNode(graph, functionProtocol, options);
    const { ordered = false } = options;
    if (typeof ordered !== "boolean") throw invalid(draft.action, "ordered", "true or false", ordered);
    super(createBodyNode(draft, { concurrency, body, options, outputs: 1, ordered }));
    const kept = pristineOptions(this, options);
    this.#clone = () => new FunctionNode(graph, concurrency, body, kept());
  }

  /** A copy of the working `state`. */
  copyBody(): Promise<State> {
    return copyState(this);
  }

  /** A new node with the same body and options, the pristine `state`, no edges and no messages. */
  clone(): FunctionNode<In, Out, Data, State> {
    return this.#clone();
  }
}
