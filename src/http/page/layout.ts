/** Where the page draws nodes and edges. dagre runs here, so that the page has no library to load. */

import { type EdgeLabel, Graph as Diagram, layout, type NodeLabel, type Point } from "@dagrejs/dagre";
import type { GraphSnapshot } from "../../../mod.ts";
import { CARD } from "./card.ts";

export interface Drawing {
  readonly width: number;
  readonly height: number;
  /** Top left corners, by node id. */
  readonly nodes: readonly Point[];
  /** Routes, in the order of the snapshot's edges. */
  readonly edges: readonly (readonly Point[])[];
}

/** A layout holds up the event loop, and a larger drawing could not be read anyway. */
const MOST_PARTS = 400;

/** Null for a graph that is empty or too large. */
export function draw({ nodes, edges }: GraphSnapshot): Drawing | null {
  if (nodes.length === 0 || nodes.length + edges.length > MOST_PARTS) return null;
  const diagram = new Diagram();
  diagram.setGraph({ rankdir: "LR", nodesep: 28, ranksep: 44, marginx: 24, marginy: 28 });
  for (const { id } of nodes) diagram.setNode(`${id}`, { ...CARD });
  for (const { fromId, toId } of edges) diagram.setEdge(`${fromId}`, `${toId}`, {});
  layout(diagram);
  const { width, height } = diagram.graph();
  return {
    width,
    height,
    nodes: nodes.map(({ id }) => {
      const { x, y }: NodeLabel = diagram.node(`${id}`);
      return { x: x! - CARD.width / 2, y: y! - CARD.height / 2 };
    }),
    edges: edges.map(({ fromId, toId }) => (diagram.edge(`${fromId}`, `${toId}`) as EdgeLabel).points!),
  };
}
