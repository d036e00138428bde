/** Finding a cycle of full nodes, none of which can move until another does. Under the lock, with nothing running. */

import { members } from "../memory/chain.ts";
import type { Address } from "../memory/struct.ts";
import { protocolOf } from "./protocol.ts";
import { Edge, GraphRecord, Inlet, Node, Outlet, outletsOf, Status } from "./records.ts";
import { roomAfter, roomAt } from "./room.ts";

/** The nodes of one such cycle, in order, or nothing if a get from outside could still free every stalled node. */
export function findFullCycle(graph: Address): Address[] | undefined {
  const stalled = members(graph + GraphRecord.nodes, Node.member).filter((node) =>
    Node.status[node] === Status.stalled
  );
  const blockers = new Map(stalled.map((node) => [node, blockersOf(node)]));
  for (const found of blockers.values()) {
    for (const node of found) if (!blockers.has(node)) blockers.set(node, blockersOf(node));
  }
  const stuck = stuckAmong(blockers);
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

/** Hope spreads upstream from the unblocked: a node needs all its blockers to move, or under single-push any one. */
function stuckAmong(blockers: Map<Address, Address[]>): Set<Address> {
  const needs = new Map<Address, number>();
  const blocked = new Map([...blockers.keys()].map((node) => [node, [] as Address[]]));
  const hopeful = new Set<Address>();
  for (const [node, found] of blockers) {
    if (found.length === 0) hopeful.add(node);
    needs.set(node, protocolOf(node).singlePush ? 1 : found.length);
    for (const blocker of found) blocked.get(blocker)!.push(node);
  }
  for (const mover of hopeful) {
    for (const node of blocked.get(mover)!) {
      needs.set(node, needs.get(node)! - 1);
      if (needs.get(node) === 0) hopeful.add(node);
    }
  }
  return new Set([...blockers.keys()].filter((node) => !hopeful.has(node)));
}
