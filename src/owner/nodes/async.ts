import type { BodyContext } from "../../body/context.ts";
import { Emitter } from "../../body/emitter.ts";
import { type Gateway, gatewayOf } from "../../body/gateway.ts";
import { asyncProtocol } from "../../engine/kinds/bodies.ts";
import { outletsOf } from "../../engine/records.ts";
import type { Graph } from "../graph.ts";
import { PipeNode, vertexOf } from "../node.ts";
import { copyState, createBodyNode, pristineOptions } from "./body_node.ts";
import type { BodyOptions } from "./body_options.ts";
import { draftNode } from "./draft.ts";

/** The body of an {@linkcode AsyncNode}. What it returns is awaited, and not emitted. */
export type AsyncBody<In, Out, Data = unknown, State = unknown> = (
  message: In,
  gateway: Gateway<Out>,
  context: BodyContext<Data, State>,
) => unknown;

/**
 * Hands each message to work outside the graph, such as a timer or I/O, which emits through a gateway. The slot is free
 * once the body returns, however long that work takes.
 *
 * @example
 * ```ts
 * import { AsyncNode, Graph, serial } from "@millrace/flow";
 *
 * const g = new Graph();
 * const later = new AsyncNode<string, string>(g, serial, (word, gateway) => {
 *   gateway.reserveWait();
 *   setTimeout(() => {
 *     gateway.tryPut(word.toUpperCase());
 *     gateway.releaseWait();
 *   }, 1);
 * });
 * console.log(await g.call(later, "mill", later)); // ["MILL"]
 * ```
 */
export class AsyncNode<In, Out, Data = unknown, State = unknown> extends PipeNode<In, Out> {
  /** A gateway for the owner, which belongs to no call. */
  readonly gateway: Gateway<Out>;
  readonly #clone: () => AsyncNode<In, Out, Data, State>;

  /** At most `concurrency` calls of `body` overlap. */
  constructor(
    graph: Graph,
    concurrency: number,
    body: AsyncBody<In, Out, Data, State>,
    options: BodyOptions<Data, State, NoInfer<In> | undefined> = {},
  ) {
    const draft = draftNode(graph, asyncProtocol, options);
    const withPolicy = { ...options, policy: options.policy ?? "queueingLightweight" };
    super(createBodyNode(draft, { concurrency, body, options: withPolicy, outputs: 1 }));
    const { name, address: node, graph: core } = vertexOf(this);
    const origin = {
      name,
      node,
      graph: core.address,
      outlets: outletsOf(node),
      threaded: false,
      current: undefined,
      get closed(): boolean {
        return core.closed;
      },
    };
    this.gateway = gatewayOf(new Emitter(origin));
    const kept = pristineOptions(this, options);
    this.#clone = () => new AsyncNode(graph, concurrency, body, kept());
  }

  /** A copy of the working `state`. */
  copyBody(): Promise<State> {
    return copyState(this);
  }

  /** A new node with the same body and options, the pristine `state`, its own gateway, no edges and no messages. */
  clone(): AsyncNode<In, Out, Data, State> {
    return this.#clone();
  }
}
