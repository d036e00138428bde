import { checkOptions } from "../runtime/options.ts";
import type { NatsConnection } from "@nats-io/nats-core";
import { type FunctionBody, FunctionNode, Graph, maxConcurrency, unlimited } from "../../mod.ts";
import { checkFunction, checkInteger, checkLimit, describe } from "../runtime/describe.ts";
import { threadedRef } from "../modules/registry.ts";
import { Queue, type ServiceOptions } from "./queue.ts";
import { MIN_LEASE_MS, Server } from "./server.ts";

/** Options of {@linkcode serveRemote}. */
export interface ServeOptions<Data = unknown> extends ServiceOptions {
  /**
   * How many messages this server holds at once. Default: one for each pool thread, which is also what `unlimited`
   * means for a threaded body.
   */
  concurrency?: number;
  /** A read-only parameter, seen as `context.data`. */
  data?: Data;
  /** Milliseconds for one attempt of the body, as on a node. */
  timeout?: number;
  /**
   * Milliseconds after which a silent server's messages go to another, at least 1000. The broker keeps it for the whole
   * service. Default: what the service has, and 5000 for a new one.
   */
  lease?: number;
}

/** A running server. */
export interface RemoteServer extends AsyncDisposable {
  /** Stops asking for messages, and resolves once those that it holds are answered. The connection stays open. */
  stop(): Promise<void>;
}

/**
 * Runs `body`, threaded or a closure, for the callers of `name`. All servers of one name share its messages. A message
 * may be run more than once, so the body's side effects must be safe to repeat.
 *
 * @example
 * ```ts
 * import { isMain, threaded } from "@millrace/flow";
 * import { serveRemote } from "@millrace/flow/nats";
 * import { connect } from "@nats-io/transport-node";
 *
 * const measure = threaded(import.meta, (word: string) => word.length);
 *
 * if (isMain) await serveRemote(await connect({ servers: "127.0.0.1:4222" }), "measure", measure);
 * ```
 */
export async function serveRemote<In, Out, Data = unknown>(
  connection: NatsConnection,
  name: string,
  body: FunctionBody<In, Out, Data>,
  options: ServeOptions<Data> = {},
): Promise<RemoteServer> {
  const action = `serve ${describe(name)}`;
  checkOptions(action, options, ["concurrency", "data", "timeout", "lease", "maxBytes", "replicas"]);
  const { concurrency, data, timeout, lease, maxBytes, replicas } = options;
  checkFunction(action, "its body", body);
  if (concurrency !== undefined) checkLimit(action, "concurrency", concurrency);
  if (lease !== undefined) checkInteger(action, "lease", lease, MIN_LEASE_MS);

  const graph = new Graph({ name: action });
  try {
    const fillsPool = concurrency === undefined || concurrency === unlimited && threadedRef(body) !== undefined;
    const slots = fillsPool ? Math.max(1, maxConcurrency() - 1) : concurrency;
    const node = new FunctionNode(graph, slots, body, { name: String(name), data, timeout });
    const queue = await Queue.open(action, connection, name, { maxBytes, replicas, lease });
    const server = new Server(queue, graph, async (value) => (await graph.call(node, value as In, node))[0], slots);
    const stop = (): Promise<void> => server.stop();
    return { stop, [Symbol.asyncDispose]: stop };
  } catch (error) {
    await graph.close();
    throw error;
  }
}
