/** Each thread's own objects for running nodes' code. */

import { GraphRecord, Graphs, Node } from "../engine/records.ts";
import { GRAPHS } from "../memory/areas.ts";
import { members } from "../memory/chain.ts";
import { type Address, onAttach } from "../memory/struct.ts";
import { isMain } from "../scheduler/seat.ts";

export interface Runner {
  /** Set once the node's memory has been freed, after which none of its addresses may be used. */
  closed: boolean;
  /**
   * Runs a job outside the lock, and leaves its outcome in the job to be committed. If it returns a promise, it commits the
   * job itself, and the thread awaits that before it claims more. On the owner it ends soon after `deadline`.
   */
  run(job: Address, deadline: number): Promise<unknown> | void;
}

const runners = new Map<Address, Runner>();
/** A pool thread's nodes, by the id of their graph. */
const nodesByGraph = new Map<number, Address[]>();
let closuresSeen = 0;

onAttach(() => runners.clear());

let createRunner: (node: Address) => Runner;

/** Sets how a thread makes its runner for a threaded node. A closure's comes with the node. */
export function onNewNode(create: (node: Address) => Runner): void {
  createRunner = create;
}

export function runnerFor(node: Address): Runner {
  return runners.get(node) ?? addRunner(node, createRunner(node));
}

export function runnerAt(node: Address): Runner | undefined {
  return runners.get(node);
}

export function addRunner<T extends Runner>(node: Address, runner: T): T {
  runners.set(node, runner);
  if (isMain) return runner;
  const graphId = GraphRecord.id[Node.graph[node]];
  if (!nodesByGraph.get(graphId)?.push(node)) nodesByGraph.set(graphId, [node]);
  return runner;
}

export function removeRunner(node: Address): void {
  const runner = runners.get(node);
  if (runner) runner.closed = true;
  runners.delete(node);
}

/** A pool thread's way to learn of closed graphs, before it trusts a runner's addresses. Under the lock. */
export function evictClosedRunners(): void {
  if (isMain || closuresSeen === Graphs.closures[GRAPHS]) return;
  closuresSeen = Graphs.closures[GRAPHS];
  const live = new Set(members(GRAPHS + Graphs.live).map((graph) => GraphRecord.id[graph]));
  for (const [graphId, nodes] of nodesByGraph) {
    if (live.has(graphId)) continue;
    nodes.forEach(removeRunner);
    nodesByGraph.delete(graphId);
  }
}

export function allRunners(): Iterable<[node: Address, runner: Runner]> {
  return runners;
}
