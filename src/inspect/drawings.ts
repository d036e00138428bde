/** A graph as source text for two drawing tools. Names appear only inside escaped labels, never as identifiers. */

import { coreOf, type Graph } from "../owner/graph.ts";
import type { EdgeSnapshot, GraphSnapshot } from "../owner/snapshot.ts";
import { printable } from "./text.ts";

/** The graph as a Mermaid flowchart. */
export function toMermaid(graph: Graph): string {
  const { nodes, edges } = snapshotOf(graph);
  const arrow = (edge: EdgeSnapshot): string => portsOf(edge) ? `-->|"${portsOf(edge)}"|` : "-->";
  return [
    "flowchart LR",
    ...nodes.map(({ id, name, kind }) => `  n${id}["${mermaidText(name)}<br>${kind}"]`),
    ...edges.map((edge) => `  n${edge.fromId} ${arrow(edge)} n${edge.toId}`),
  ].join("\n");
}

/** The graph in Graphviz's DOT language. */
export function toDot(graph: Graph): string {
  const { nodes, edges } = snapshotOf(graph);
  const label = (edge: EdgeSnapshot): string => portsOf(edge) ? ` [label="${portsOf(edge)}"]` : "";
  return [
    `digraph "${dotText(graph.name)}" {`,
    "  rankdir=LR;",
    "  node [shape=box, style=rounded];",
    ...nodes.map(({ id, name, kind }) => `  n${id} [label="${dotText(name)}\\n${kind}"];`),
    ...edges.map((edge) => `  n${edge.fromId} -> n${edge.toId}${label(edge)};`),
    "}",
  ].join("\n");
}

function snapshotOf(graph: Graph): GraphSnapshot {
  coreOf("draw a graph", graph);
  return graph.snapshot();
}

/** An edge between first ports needs no label. */
function portsOf({ fromPort, toPort }: EdgeSnapshot): string {
  return fromPort === 0 && toPort === 0 ? "" : `${fromPort} → ${toPort}`;
}

/** Inside what Mermaid acts on even after it has decoded a label: mathematics, icons, `\n` and its own placeholders. */
const MERMAID_SEAMS = /(?<=\$)(?=\$)|(?<=:)(?=fa-)|(?<=\\)(?=n)|(?<=\ufb02)(?=°)|(?<=¶)(?=ß)/g;
const WORD_JOINER = "\u2060";

/**
 * Mermaid reads HTML, Markdown and directives in labels, so all but the plainest ASCII is a code. So is the space after
 * "direction", which would make a statement of the whole line. What no code can hide is split by an invisible character.
 */
function mermaidText(text: string): string {
  return printable(text).replace(MERMAID_SEAMS, WORD_JOINER)
    .replace(/[^\w ,.\-\u0080-\uffff]|(?<=direction)\s/g, (character) => `#${character.charCodeAt(0)};`);
}

/** Graphviz reads HTML entities and backslash escapes even inside quotes. */
function dotText(text: string): string {
  return printable(text).replace(/["\\]/g, "\\$&").replace(/&/g, "&amp;");
}
