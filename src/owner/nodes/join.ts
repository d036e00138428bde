import { queueingJoinProtocol, queueingJoinWords } from "../../engine/kinds/queueing_join.ts";
import { reservingJoinProtocol } from "../../engine/kinds/reserving_join.ts";
import { keyedJoinProtocol } from "../../engine/kinds/sorter.ts";
import { Edge, Inlet, inletsOf, Outlet } from "../../engine/records.ts";
import { members } from "../../memory/chain.ts";
import { locked } from "../../memory/lock.ts";
import { checkChoice, checkFunction, invalid } from "../../runtime/describe.ts";
import type { GraphCore } from "../core.ts";
import type { Graph } from "../graph.ts";
import { type NodeOptions, SenderNode } from "../node.ts";
import type { Receivers } from "../types.ts";
import type { Vertex } from "../vertex.ts";
import { checkPortCount, draftNode } from "./draft.ts";
import { type JoinKey, Matcher } from "./matcher.ts";

/** Options of a {@linkcode JoinNode} that matches by position. */
export interface JoinOptions<T extends readonly unknown[]> extends NodeOptions {
  /** The number of input ports. */
  inputs: T["length"];
  /**
   * A queueing join stores what arrives, and matches the n-th message at each port. A reserving join stores nothing,
   * and takes from its predecessors only when all have a message. Default: `"queueing"`.
   */
  policy?: "queueing" | "reserving";
}

/** Options of a {@linkcode JoinNode} that matches by key. */
export interface KeyedJoinOptions<T extends readonly unknown[]> extends NodeOptions {
  /** For each port, a function that gives a message's key. They run on the owner, perhaps more than once. */
  keys: { readonly [Index in keyof T]: (message: T[Index]) => JoinKey };
  /** It has none. */
  policy?: never;
}

/**
 * Broadcasts an array with one message from each port, and keeps one that no successor takes.
 *
 * @example
 * ```ts
 * import { Graph, JoinNode } from "@millrace/flow";
 *
 * const pairs = new JoinNode<[string, number]>(new Graph(), { inputs: 2 });
 * pairs.inputPorts[0].tryPut("mill");
 * pairs.inputPorts[1].tryPut(4);
 * console.log(pairs.tryGet()); // { value: ["mill", 4] }
 * ```
 */
export class JoinNode<T extends readonly unknown[]> extends SenderNode<T> {
  /** One for each element. */
  declare readonly inputPorts: Receivers<T>;
  readonly #clone: () => JoinNode<T>;

  /** Takes either `inputs` or `keys`. */
  constructor(graph: Graph, options: JoinOptions<T> | KeyedJoinOptions<T>) {
    super(createJoin(graph, options));
    const kept = "keys" in options && options.keys
      ? { ...options, keys: [...options.keys] } as typeof options
      : { ...options };
    this.#clone = () => new JoinNode(graph, kept);
  }

  /** A new node with the same options, no edges and no messages. */
  clone(): JoinNode<T> {
    return this.#clone();
  }
}

function createJoin(
  graph: Graph,
  options: NodeOptions & { inputs?: number; policy?: string; keys?: unknown },
): Vertex<GraphCore> {
  const draft = draftNode(graph, queueingJoinProtocol, options);
  const { keys, policy } = options;
  if (keys === undefined) {
    const inputs = checkPortCount(draft, "inputs", options.inputs);
    if (checkChoice(draft.action, "policy", policy ?? "queueing", ["queueing", "reserving"]) === "queueing") {
      return draft.add({ words: queueingJoinWords(inputs), inputs, outputs: 1 });
    }
    const vertex = draftNode(graph, reservingJoinProtocol, options).add({ inputs, outputs: 1 });
    vertex.hooks = { refresh: () => refreshSenders(vertex) };
    return vertex;
  }
  if (!Array.isArray(keys)) throw invalid(draft.action, "keys", "an array of functions", keys);
  const inputs = checkPortCount(draft, "the number of keys", keys.length);
  keys.forEach((key, port) => checkFunction(draft.action, `keys[${port}]`, key));
  if (policy !== undefined) throw invalid(draft.action, "policy", "left out where there are keys", policy);
  if ((options.inputs ?? inputs) !== inputs) {
    throw invalid(draft.action, "inputs", "the number of keys", options.inputs);
  }
  const vertex = draftNode(graph, keyedJoinProtocol, options).add({ inputs, outputs: 1 });
  vertex.delegateTo(new Matcher(vertex, [...keys]));
  return vertex;
}

/**
 * Before a get on a reserving join, has the predecessors that the owner sorts refresh their outboxes. Outside the lock.
 */
function refreshSenders({ graph, address: node }: Vertex<GraphCore>): void {
  const edges = locked(() => inletsOf(node).flatMap((inlet) => members(inlet + Inlet.edges, Edge.incoming)));
  for (const { protocol, hooks } of edges.map((edge) => graph.vertexAt(Outlet.node[Edge.from[edge]]))) {
    if (protocol.peek) hooks.refresh?.();
  }
}
