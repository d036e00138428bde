/** A graph's counters and edges at one instant. */

import { section } from "../body/section.ts";
import { Edge, indexOfInlet, Inlet, Node, Outlet, outletsOf, queued, UNBOUNDED } from "../engine/records.ts";
import { collectGraph } from "../engine/batches.ts";
import { settle } from "../engine/settling.ts";
import { members } from "../memory/chain.ts";
import { type Address, wide } from "../memory/struct.ts";
import type { Vertex } from "./vertex.ts";

/** One node's counters. They only grow, through `reset` too, except for `queued` and `running`. */
export interface NodeSnapshot {
  /** Its index in the order of creation. Names need not be unique; this is. */
  readonly id: number;
  /** Its name. */
  readonly name: string;
  /** Such as `"function"` or `"queue"`. */
  readonly kind: string;
  /** How many bodies may overlap: 0 for a node without one, and `null` for no limit. */
  readonly concurrency: number | null;
  /** Messages accepted. */
  readonly received: number;
  /** Bodies that returned, or for a node without a body, messages passed on. */
  readonly completed: number;
  /** Messages that ended in an error. */
  readonly failed: number;
  /** Offers refused. */
  readonly rejected: number;
  /** Messages discarded because every successor refused them. */
  readonly dropped: number;
  /** Broadcast messages that it refused while another successor took them. */
  readonly missed: number;
  /** Messages discarded by a cancellation, a reset or a failed call. */
  readonly cancelled: number;
  /** Messages held and not started. */
  readonly queued: number;
  /** The most that were ever queued. */
  readonly peakQueued: number;
  /** Bodies in progress. */
  readonly running: number;
  /** Milliseconds spent in bodies, over all threads. An async body counts until it settles. */
  readonly busyMs: number;
}

/** One edge. */
export interface EdgeSnapshot {
  /** The sender's name. */
  readonly from: string;
  /** The receiver's name. */
  readonly to: string;
  /** The sender's `id`. */
  readonly fromId: number;
  /** The receiver's `id`. */
  readonly toId: number;
  /** The index of the sender's output port. */
  readonly fromPort: number;
  /** The index of the receiver's input port. */
  readonly toPort: number;
}

/** A graph at one instant. */
export interface GraphSnapshot {
  /** In the order of creation. */
  readonly nodes: NodeSnapshot[];
  /** By sender. */
  readonly edges: EdgeSnapshot[];
}

export function takeSnapshot(graph: Address, vertices: readonly Vertex[]): GraphSnapshot {
  const ids = new Map(vertices.map(({ address }, id) => [address, id]));
  const describeEdge = (edge: Address, fromId: number, fromPort: number): EdgeSnapshot => {
    const toId = ids.get(Inlet.node[Edge.to[edge]])!;
    const toPort = indexOfInlet(Edge.to[edge]);
    return { from: vertices[fromId].name, to: vertices[toId].name, fromId, toId, fromPort, toPort };
  };
  return section(() => {
    collectGraph(graph);
    settle();
    const edges = vertices.flatMap(({ address }, id) =>
      outletsOf(address).flatMap((outlet, port) =>
        members(outlet + Outlet.edges).map((edge) => describeEdge(edge, id, port))
      )
    );
    return { nodes: vertices.map(describeNode), edges };
  });
}

function describeNode({ name, protocol, address: node }: Vertex, id: number): NodeSnapshot {
  return {
    id,
    name,
    kind: protocol.kind,
    concurrency: Node.concurrency[node] === UNBOUNDED ? null : Node.concurrency[node],
    received: Node.received[wide(node)],
    completed: Node.completed[wide(node)],
    failed: Node.failed[wide(node)],
    rejected: Node.rejected[wide(node)],
    dropped: Node.dropped[wide(node)],
    missed: Node.missed[wide(node)],
    cancelled: Node.cancelled[wide(node)],
    queued: queued(node),
    peakQueued: Node.peakQueued[node],
    running: Node.running[node],
    busyMs: Node.busyMs[wide(node)],
  };
}
