import type { BodyContext } from "../../body/context.ts";
import type { BodyPorts } from "../../body/emitter.ts";
import { storeError } from "../../body/errors.ts";
import { Body } from "../../engine/body_node/record.ts";
import { freeClient } from "../../engine/grants.ts";
import { resourceLimitedProtocol } from "../../engine/kinds/bodies.ts";
import { locked } from "../../memory/lock.ts";
import { checkChoice } from "../../runtime/describe.ts";
import { threadedRef } from "../../modules/registry.ts";
import type { GraphCore } from "../core.ts";
import type { Graph } from "../graph.ts";
import { ReceiverNode } from "../node.ts";
import { checkLimiters, openClient, type ResourceLimiter } from "../resource_limiter.ts";
import type { Senders } from "../types.ts";
import type { Vertex } from "../vertex.ts";
import { copyState, createBodyNode, pristineOptions } from "./body_node.ts";
import type { BodyOptions } from "./body_options.ts";
import { checkPortCount, draftNode } from "./draft.ts";
import type { OutputOptions } from "./multifunction.ts";

/** The body of a {@linkcode ResourceLimitedNode}. What it returns is awaited, and not emitted. */
export type ResourceLimitedBody<
  In,
  Outs extends readonly unknown[],
  Handles extends readonly unknown[],
  Data = unknown,
  State = unknown,
> = (message: In, ports: BodyPorts<Outs>, handles: Handles, context: BodyContext<Data, State>) => unknown;

/** Options of a {@linkcode ResourceLimitedNode}. */
export interface ResourceLimitedOptions<
  Outs extends readonly unknown[],
  Data = unknown,
  State = unknown,
  Input = unknown,
> extends BodyOptions<Data, State, Input> {
  /** The number of output ports, which may be 0. Default: 1. */
  outputs?: Outs["length"];
  /** It has no other policy. */
  policy?: "queueing";
}

/**
 * A multifunction node whose body starts only when it holds a handle from each of its limiters. Requests are granted
 * all or nothing and oldest first, across nodes and graphs, and one that waits holds no thread.
 *
 * A closure gets the handle itself. A threaded body gets a copy, so only changes to shared memory reach the next user.
 *
 * @example
 * ```ts
 * import { Graph, ResourceLimitedNode, ResourceLimiter, unlimited } from "@millrace/flow";
 *
 * const g = new Graph();
 * const log = new ResourceLimiter([[] as string[]]);
 * const write = new ResourceLimitedNode(g, unlimited, [log], (line: string, _ports, [lines]) => lines.push(line));
 * write.tryPut("mill");
 * await g.waitForAll();
 * ```
 */
export class ResourceLimitedNode<
  In,
  Outs extends readonly unknown[] = [unknown],
  Handles extends readonly unknown[] = unknown[],
  Data = unknown,
  State = unknown,
> extends ReceiverNode<In> {
  /** Its outputs. */
  declare readonly outputPorts: Senders<Outs>;
  readonly #clone: () => ResourceLimitedNode<In, Outs, Handles, Data, State>;

  /** The body's `handles` are in the order of `limiters`. */
  constructor(
    graph: Graph,
    concurrency: number,
    limiters: readonly [...{ [Index in keyof Handles]: ResourceLimiter<Handles[Index]> }],
    body: ResourceLimitedBody<In, Outs, Handles, Data, State>,
    ...rest: OutputOptions<Outs, ResourceLimitedOptions<Outs, Data, State, NoInfer<In>>>
  ) {
    const [options = {}] = rest;
    super(create(graph, concurrency, limiters, body, options));
    const kept = { limiters: [...limiters] as const, options: pristineOptions(this, options) };
    this.#clone = () =>
      new ResourceLimitedNode(graph, concurrency, kept.limiters, body, ...[kept.options()] as typeof rest);
  }

  /** A copy of the working `state`. */
  copyBody(): Promise<State> {
    return copyState(this);
  }

  /** A new node with the same limiters, body and options, the pristine `state`, no edges and no messages. */
  clone(): ResourceLimitedNode<In, Outs, Handles, Data, State> {
    return this.#clone();
  }
}

function create(
  graph: Graph,
  concurrency: number,
  limiters: unknown,
  body: object,
  options: ResourceLimitedOptions<readonly unknown[], unknown, unknown, never>,
): Vertex<GraphCore> {
  const draft = draftNode(graph, resourceLimitedProtocol, options);
  const outputs = checkPortCount(draft, "outputs", options.outputs ?? 1, 0);
  checkChoice(draft.action, "policy", options.policy ?? "queueing", ["queueing"]);
  checkLimiters(draft.action, limiters);
  let client = 0;
  try {
    client = openClient(draft.action, limiters, threadedRef(body) !== undefined);
    const vertex = createBodyNode(draft, { concurrency, body, options, outputs });
    Body.client[vertex.address] = client;
    return vertex;
  } catch (error) {
    if (client !== 0) locked(() => freeClient(client));
    throw storeError(draft.action, error);
  }
}
