/** Executors run nodes' code. Each thread has its own, and its own table of them. */

import { GraphRecord, Graphs, Node } from "../engine/records.ts";
import { GRAPHS } from "../memory/areas.ts";
import { members } from "../memory/chain.ts";
import { type Address, onAttach } from "../memory/struct.ts";
import { isMain } from "../runtime/threads.ts";

export interface Executor {
  /** Set once the node's memory has been freed, after which none of its addresses may be used. */
  closed: boolean;
  /**
   * Runs a job outside the lock, and leaves the outcome in the job for the caller to commit. If it returns a promise,
   * the executor commits the job itself, and the thread awaits the promise before it claims more. On the owner it ends
   * soon after `deadline`.
   */
  run(job: Address, deadline: number): Promise<unknown> | void;
}

const executors = new Map<Address, Executor>();
/** A pool thread's nodes, by the id of their graph. */
const nodesByGraph = new Map<number, Address[]>();
let closedGraphsSeen = 0;

onAttach(() => executors.clear());

let createExecutor: (node: Address) => Executor;

/** Sets how a thread makes its executor for a threaded node. A closure's executor is added with its node. */
export function onNewNode(create: (node: Address) => Executor): void {
  createExecutor = create;
}

export function executorOf(node: Address): Executor {
  return executors.get(node) ?? addExecutor(node, createExecutor(node));
}

export function executorAt(node: Address): Executor | undefined {
  return executors.get(node);
}

export function addExecutor<T extends Executor>(node: Address, executor: T): T {
  executors.set(node, executor);
  if (isMain) return executor;
  const graphId = GraphRecord.id[Node.graph[node]];
  if (!nodesByGraph.get(graphId)?.push(node)) nodesByGraph.set(graphId, [node]);
  return executor;
}

export function removeExecutor(node: Address): void {
  const executor = executors.get(node);
  if (executor) executor.closed = true;
  executors.delete(node);
}

/**
 * Drops this pool thread's executors for graphs that have closed. Every section that may use an executor starts with
 * this, as a closed graph's addresses may have been reused. Under the lock.
 */
export function evictClosedExecutors(): void {
  if (isMain || closedGraphsSeen === Graphs.closedCount[GRAPHS]) return;
  closedGraphsSeen = Graphs.closedCount[GRAPHS];
  const live = new Set(members(GRAPHS + Graphs.live).map((graph) => GraphRecord.id[graph]));
  for (const [graphId, nodes] of nodesByGraph) {
    if (live.has(graphId)) continue;
    nodes.forEach(removeExecutor);
    nodesByGraph.delete(graphId);
  }
}

export function allExecutors(): Iterable<[node: Address, executor: Executor]> {
  return executors;
}
