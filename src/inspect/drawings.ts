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

/** The label of an edge: its port numbers, or nothing if both are 0. */
function portsOf({ fromPort, toPort }: EdgeSnapshot): string {
  return fromPort === 0 && toPort === 0 ? "" : `${fromPort} → ${toPort}`;
}

/**
 * Matches a point inside each sequence that Mermaid interprets even after it has decoded a label: mathematics, icons,
 * `\n` and its own placeholders.
 */
const MERMAID_SPLIT_POINTS = /(?<=\$)(?=\$)|(?<=:)(?=fa-)|(?<=\\)(?=n)|(?<=\ufb02)(?=°)|(?<=¶)(?=ß)/g;
const WORD_JOINER = "\u2060";

/**
 * Escapes a label. Mermaid reads HTML, Markdown and directives in labels, so most ASCII punctuation becomes an entity
 * code. So does the space after "direction", which would make the whole line a statement. Sequences that a code cannot
 * hide are split by an invisible character.
 */
function mermaidText(text: string): string {
  return printable(text).replace(MERMAID_SPLIT_POINTS, WORD_JOINER)
    .replace(/[^\w ,.\-\u0080-\uffff]|(?<=direction)\s/g, (character) => `#${character.charCodeAt(0)};`);
}

/** Graphviz reads HTML entities and backslash escapes even inside quotes. */
function dotText(text: string): string {
  return printable(text).replace(/["\\]/g, "\\$&").replace(/&/g, "&amp;");
}
