/** Making any node begins with a draft, which settles its name, so that every later error can give the name. */

import type { Protocol } from "../../engine/protocol.ts";
import { checkInteger, invalid } from "../../runtime/describe.ts";
import { checkOptions } from "../../runtime/options.ts";
import type { GraphCore } from "../core.ts";
import { coreOf, type Graph } from "../graph.ts";
import type { NodeOptions } from "../node.ts";
import type { NodePlan, Vertex } from "../vertex.ts";

const MAX_NODES = 1_000_000;
const MAX_PORTS = 4096;

const BODY_OPTIONS = ["policy", "priority", "capacity", "data", "state", "onError", "retries", "timeout"];

/** What each kind takes besides a name. */
const OPTIONS: Record<string, readonly string[] | undefined> = {
  function: [...BODY_OPTIONS, "ordered"],
  multifunction: [...BODY_OPTIONS, "outputs"],
  resourceLimited: [...BODY_OPTIONS, "outputs"],
  continue: [...BODY_OPTIONS, "count"],
  async: BODY_OPTIONS,
  input: ["onError"],
  buffer: ["capacity"],
  queue: ["capacity"],
  priorityQueue: ["capacity", "compare"],
  join: ["inputs", "policy", "keys"],
  split: ["outputs"],
  indexer: ["inputs"],
  composite: ["inputs", "outputs"],
};

export interface Draft<P extends Protocol = Protocol> {
  readonly core: GraphCore;
  readonly protocol: P;
  readonly name: string;
  readonly isUnnamed: boolean;
  /** Completes "Cannot …" in errors. */
  readonly action: string;
  /** Adds the node to the graph. Call it only after all arguments have been checked. */
  add(plan: Omit<NodePlan, "protocol">): Vertex<GraphCore>;
}

export function draftNode<P extends Protocol>(graph: Graph, protocol: P, options: NodeOptions): Draft<P> {
  const unnamed = `create a ${protocol.kind} node`;
  const core = coreOf(unnamed, graph);
  checkOptions(unnamed, options, ["name", ...OPTIONS[protocol.kind] ?? []]);
  const { name = `${protocol.kind}${core.vertices.length + 1}` } = options;
  if (typeof name !== "string") throw invalid(unnamed, "name", "a string", name);
  return draftIn(core, protocol, name, options.name === undefined);
}

/** The same for a node that the library makes for itself, whose options need no check. */
export function draftIn<P extends Protocol>(core: GraphCore, protocol: P, name: string, isUnnamed = false): Draft<P> {
  const action = `create node "${name}"`;
  core.assertOpen(action);
  if (core.vertices.length >= MAX_NODES) throw new RangeError(`Cannot ${action} as a graph holds at most ${MAX_NODES}`);
  const add: Draft["add"] = (plan) => core.addVertex(name, { onError: core.handlers.onError, ...plan, protocol });
  return { core, protocol, name, isUnnamed, action, add };
}

export function checkPortCount({ action }: Draft, name: string, count: unknown, least = 1): number {
  return checkInteger(action, name, count, least, MAX_PORTS);
}
