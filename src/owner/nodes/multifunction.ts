import type { BodyContext } from "../../body/context.ts";
import type { BodyPorts } from "../../body/emitter.ts";
import { multifunctionProtocol } from "../../engine/kinds/bodies.ts";
import type { Graph } from "../graph.ts";
import { ReceiverNode } from "../node.ts";
import type { Senders } from "../types.ts";
import { copyState, createBodyNode, pristineOptions } from "./body_node.ts";
import type { BodyOptions } from "./body_options.ts";
import { checkPortCount, draftNode } from "./draft.ts";

/** The body of a {@linkcode MultifunctionNode}. What it returns is awaited, and not emitted. */
export type MultifunctionBody<In, Outs extends readonly unknown[], Data = unknown, State = unknown> = (
  message: In,
  ports: BodyPorts<Outs>,
  context: BodyContext<Data, State>,
) => unknown;

/** Options of a {@linkcode MultifunctionNode}. */
export interface MultifunctionOptions<Outs extends readonly unknown[], Data = unknown, State = unknown, Input = unknown>
  extends BodyOptions<Data, State, Input> {
  /** The number of output ports. Default: 1. */
  outputs?: Outs["length"];
}

/** The last argument of a node with output ports: `outputs` may be left out only where there is one. */
export type OutputOptions<Outs extends readonly unknown[], Options> = 1 extends Outs["length"] ? [options?: Options]
  : [options: Options & { outputs: Outs["length"] }];

/**
 * Calls its body once for each message. The body puts to any of the output ports, any number of times.
 *
 * @example
 * ```ts
 * import { Graph, MultifunctionNode, unlimited } from "@millrace/flow";
 *
 * const g = new Graph();
 * const parity = new MultifunctionNode<number, [number, number]>(g, unlimited, (n, ports) => {
 *   ports[n % 2].tryPut(n);
 * }, { outputs: 2 });
 * console.log(await g.call(parity, 7, parity.outputPorts[1])); // [7]
 * ```
 */
export class MultifunctionNode<In, Outs extends readonly unknown[] = [unknown], Data = unknown, State = unknown>
  extends ReceiverNode<In> {
  /** Its outputs. */
  declare readonly outputPorts: Senders<Outs>;
  readonly #clone: () => MultifunctionNode<In, Outs, Data, State>;

  /** At most `concurrency` calls of `body` overlap. */
  constructor(
    graph: Graph,
    concurrency: number,
    body: MultifunctionBody<In, Outs, Data, State>,
    ...rest: OutputOptions<Outs, MultifunctionOptions<Outs, Data, State, NoInfer<In>>>
  ) {
    const [options = {}] = rest;
    const draft = draftNode(graph, multifunctionProtocol, options);
    const outputs = checkPortCount(draft, "outputs", options.outputs ?? 1, 0);
    super(createBodyNode(draft, { concurrency, body, options, outputs }));
    const kept = pristineOptions(this, options);
    this.#clone = () => new MultifunctionNode(graph, concurrency, body, ...[kept()] as typeof rest);
  }

  /** A copy of the working `state`. */
  copyBody(): Promise<State> {
    return copyState(this);
  }

  /** A new node with the same body and options, the pristine `state`, no edges and no messages. */
  clone(): MultifunctionNode<In, Outs, Data, State> {
    return this.#clone();
  }
}
