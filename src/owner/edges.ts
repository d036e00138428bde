/** Making and removing edges. */

import { storeError } from "../body/errors.ts";
import { section } from "../body/section.ts";
import { heldBy } from "../engine/contents.ts";
import { hasCalls, leaveCall } from "../engine/lineage.ts";
import { Edge, hasEdges, Inlet, Node, Outlet } from "../engine/records.ts";
import { collectGraph } from "../engine/batches.ts";
import { connect, disconnect, findEdge, upstreamOutlets } from "../engine/wiring.ts";
import { allocate, Share } from "../memory/heap.ts";
import { items } from "../memory/queue.ts";
import type { Address } from "../memory/struct.ts";
import type { GraphCore } from "./core.ts";
import { HeldCopies } from "./held_copies.ts";
import { type InputPort, inputPortOf, type OutputPort, outputPortOf } from "./ports.ts";
import type { EdgeSource, EdgeTarget } from "./types.ts";

/**
 * Connects two nodes of one graph, also while it runs. A sender that holds messages starts to deliver them. If the edge
 * leads them to a threaded body they are copied now; if one cannot be, this throws and changes nothing.
 */
export function makeEdge<T>(from: EdgeSource<T>, to: EdgeTarget<NoInfer<T>>): void {
  const [sender, receiver] = portsOf("make an edge", from, to);
  const { graph } = sender.vertex;
  const action = `make an edge from node "${sender.vertex.name}" to node "${receiver.vertex.name}"`;
  graph.assertOpen(action);
  if (receiver.vertex.graph !== graph) throw new Error(`Cannot ${action} as they belong to different graphs`);

  const copies = new HeldCopies();
  const needingCopies = (): Address[] => Inlet.copies[receiver.inlet] === 1 ? heldUpstream(graph, sender.outlet) : [];
  try {
    section(() => {
      // Results still in open batches may end up held upstream, and then need copying too.
      collectGraph(graph.address);
      copies.collect(needingCopies());
    });
    copies.make();
    section(() => {
      const edge = allocate(Edge.words, Share.input);
      copies.substitute(needingCopies);
      connect(edge, sender.outlet, receiver.inlet);
    });
  } catch (error) {
    throw storeError(action, error);
  } finally {
    copies.release();
  }
}

/** Removes one edge between two nodes, if there is one. What the receiver has accepted is still processed. */
export function removeEdge<T>(from: EdgeSource<T>, to: EdgeTarget<NoInfer<T>>): void {
  const [{ vertex, outlet }, { inlet, vertex: receiver }] = portsOf("remove an edge", from, to);
  if (vertex.graph.closed || receiver.graph !== vertex.graph) return;
  section(() => {
    const edge = findEdge(outlet, inlet);
    if (edge === 0) return;
    disconnect(edge);
    if (hasEdges(outlet) || !hasCalls(vertex.address)) return;
    // A message that rests in a buffer with no successor is finished.
    items(vertex.address + Node.outbox).forEach(leaveCall);
    if (vertex.protocol.sorts) [...items(vertex.address + Node.inbox), ...vertex.hooks.held!()].forEach(leaveCall);
  });
}

function portsOf(action: string, from: unknown, to: unknown): [OutputPort<unknown>, InputPort<unknown>] {
  return [outputPortOf(action, "its start", from), inputPortOf(action, "its end", to)];
}

/**
 * The messages held at or upstream of `outlet` that need copying if it comes to feed a threaded body. Under the lock.
 */
function heldUpstream(graph: GraphCore, outlet: Address): Address[] {
  const nodes = new Set([...upstreamOutlets(outlet, 0)].map((outlet) => Outlet.node[outlet]));
  return [...nodes].flatMap((node) => {
    const { protocol, hooks } = graph.vertexAt(node);
    return protocol.relays ? [...heldBy(node), ...hooks.held?.() ?? []] : protocol.extras?.(node) ?? [];
  });
}
