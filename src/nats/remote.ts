import { checkOptions } from "../runtime/options.ts";
import type { NatsConnection } from "@nats-io/nats-core";
import { describe, invalid } from "../runtime/describe.ts";
import { Caller } from "./caller.ts";
import { Queue, type ServiceOptions } from "./queue.ts";

const DEFAULT_PATIENCE_MS = 15_000;

/** Options of {@linkcode remote}. */
export interface RemoteOptions extends ServiceOptions {
  /**
   * Milliseconds for which a message waits while there is no server or no broker, before it fails. It does not limit a
   * body's time, as the node's `timeout` does. May be `Infinity`. Default: 15,000.
   */
  patience?: number;
}

/** A body whose work runs elsewhere. It can also be called as a plain function. */
export type RemoteBody<In, Out> = (message: In, context?: { readonly signal?: AbortSignal }) => Promise<Out>;

/**
 * Makes a body for a `FunctionNode` that has its work done by the servers of `name`. The node's concurrency is the
 * number of messages that are out at once. The body lasts as long as the connection, so make one and reuse it.
 *
 * A message is run at least once, and its result is emitted once. The body rejects with what the served body threw, or
 * with a `RemoteError`.
 *
 * @example
 * ```ts
 * import { FunctionNode, Graph } from "@millrace/flow";
 * import { remote } from "@millrace/flow/nats";
 * import { connect } from "@nats-io/transport-node";
 *
 * const connection = await connect({ servers: "127.0.0.1:4222" });
 * const g = new Graph();
 * const lengths = new FunctionNode(g, 64, await remote<string, number>(connection, "measure"));
 * console.log(await g.call(lengths, "mill", lengths)); // [4]
 * await connection.close();
 * ```
 */
export async function remote<In = unknown, Out = unknown>(
  connection: NatsConnection,
  name: string,
  options: RemoteOptions = {},
): Promise<RemoteBody<In, Out>> {
  const action = `use remote ${describe(name)}`;
  checkOptions(action, options, ["patience", "maxBytes", "replicas"]);
  const { patience = DEFAULT_PATIENCE_MS, maxBytes, replicas } = options;
  if (typeof patience !== "number" || !(patience >= 0)) {
    throw invalid(action, "patience", "a number of milliseconds", patience);
  }
  const caller = new Caller(await Queue.open(action, connection, name, { maxBytes, replicas }), patience);
  return (message, context) => caller.call(message, context?.signal) as Promise<Out>;
}
