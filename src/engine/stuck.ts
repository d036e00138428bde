/**
 * Deadlock detection: finds a cycle of full nodes in the wait-for graph, where a node waits for its full successors.
 * Call it under the lock, while nothing in the graph is running.
 */

import { members } from "../memory/chain.ts";
import type { Address } from "../memory/struct.ts";
import { protocolOf } from "./protocol.ts";
import { Edge, GraphRecord, Inlet, Node, Outlet, outletsOf, Status } from "./records.ts";
import { roomAfter, roomAt } from "./room.ts";

/**
 * Returns the nodes of one deadlocked cycle in order, or undefined if there is none. A stalled node need not be
 * deadlocked: it may wait for a full buffer that the user can still take messages from.
 */
export function findFullCycle(graph: Address): Address[] | undefined {
  const stalled = members(graph + GraphRecord.nodes, Node.member).filter((node) =>
    Node.status[node] === Status.stalled
  );
  // Build the wait-for graph of the stalled nodes and all that they wait for, which need not be stalled themselves.
  // Iterating a Map also visits the entries that are added meanwhile.
  const blockers = new Map(stalled.map((node) => [node, blockersOf(node)]));
  for (const found of blockers.values()) {
    for (const node of found) if (!blockers.has(node)) blockers.set(node, blockersOf(node));
  }
  const stuck = stuckAmong(blockers);
  // Every stuck node waits for a stuck node, so following those edges must lead into a cycle.
  const path = new Set<Address>();
  let [node] = stuck;
  if (node === undefined) return undefined;
  for (; !path.has(node); node = blockers.get(node)!.find((blocker) => stuck.has(blocker))!) path.add(node);
  return [...path].slice([...path].indexOf(node));
}

/** The full successors that keep a node from sending. */
function blockersOf(node: Address): Address[] {
  if (roomAfter(node) > 0) return [];
  return outletsOf(node)
    .flatMap((outlet) => members(outlet + Outlet.edges))
    .filter((edge) => roomAt(Edge.to[edge]) <= 0)
    .map((edge) => Inlet.node[Edge.to[edge]]);
}

/**
 * Returns the deadlocked nodes, by graph reduction: "can make progress" propagates backwards from the nodes that wait
 * for nothing, and the nodes that it never reaches are stuck. A node can progress once all its blockers can or, if it
 * is single-push, once any can.
 */
function stuckAmong(blockers: Map<Address, Address[]>): Set<Address> {
  const blockersLeft = new Map<Address, number>();
  const waiters = new Map([...blockers.keys()].map((node) => [node, [] as Address[]]));
  const canProgress = new Set<Address>();
  for (const [node, found] of blockers) {
    if (found.length === 0) canProgress.add(node);
    blockersLeft.set(node, protocolOf(node).singlePush ? 1 : found.length);
    for (const blocker of found) waiters.get(blocker)!.push(node);
  }
  for (const freed of canProgress) {
    for (const node of waiters.get(freed)!) {
      blockersLeft.set(node, blockersLeft.get(node)! - 1);
      if (blockersLeft.get(node) === 0) canProgress.add(node);
    }
  }
  return new Set([...blockers.keys()].filter((node) => !canProgress.has(node)));
}
