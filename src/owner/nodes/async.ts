import type { Graph } from "../graph.ts";
import { PipeNode, vertexOf } from "../node.ts";
import { excessReleaseError, releaseWait, reserveWait } from "../../engine/holds.ts";
import { Job } from "../../engine/jobs.ts";
import { outletsOf } from "../../engine/records.ts";
import { section } from "../../body/section.ts";
import type { Attempt, BodyContext } from "../../body/context.ts";
import { copyState, createBodyNode, pristineOptions } from "./body_node.ts";
import { type BodyPort, Emitter } from "../../body/emitter.ts";
import type { BodyOptions } from "./body_options.ts";
import { type BodyProtocol, bodyProtocol } from "../../engine/body_node/protocol.ts";
import { draftNode } from "./draft.ts";

export const asyncProtocol: BodyProtocol = bodyProtocol({
  kind: "async",
  returns: false,
  invoke(body, message, context) {
    Job.reservations[context.job] = 0;
    return body(message, gatewayOf(new Emitter(context.site, context.call), context), context);
  },
});

/** How work outside the graph sends its results in. It stays usable after the body has returned. */
export interface Gateway<in Out> extends BodyPort<Out> {
  /** Keeps the graph's wait, and the message's call, open. Call it before the body returns. A throw does not undo it. */
  readonly reserveWait: () => void;
  /** Undoes one `reserveWait`. Call it after the last `tryPut`. */
  readonly releaseWait: () => void;
}

/** The body of an {@linkcode AsyncNode}. What it returns is awaited, and not emitted. */
export type AsyncBody<In, Out, Data = unknown, State = unknown> = (
  message: In,
  gateway: Gateway<Out>,
  context: BodyContext<Data, State>,
) => unknown;

function gatewayOf(emitter: Emitter, attempt?: Attempt): Gateway<unknown> {
  const { origin } = emitter;
  const change = (by: 1 | -1): boolean =>
    origin.closed || section(() => {
      if (!emitter.isOpen()) return true;
      if (by === 1) reserveWait(origin.graph, origin.node, emitter.liveCall());
      else if (!releaseWait(origin.graph, origin.node, emitter.liveCall(), Boolean(attempt?.call))) return false;
      if (attempt?.isOver === false) Job.reservations[attempt.job] += by;
      attempt?.noteReservation(by);
      return true;
    });
  return {
    tryPut: (message) => emitter.tryPut(0, message),
    reserveWait: () => void change(1),
    releaseWait(): void {
      if (!change(-1)) throw excessReleaseError(`node "${origin.name}"`);
    },
  };
}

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
    options: BodyOptions<Data, State> = {},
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
      get closed(): boolean {
        return core.closed;
      },
    };
    this.gateway = gatewayOf(new Emitter(origin, 0));
    const kept = pristineOptions(options);
    this.#clone = () => new AsyncNode(graph, concurrency, body, kept);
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
