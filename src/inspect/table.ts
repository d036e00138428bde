import { coreOf, type Graph } from "../owner/graph.ts";
import type { NodeSnapshot } from "../owner/snapshot.ts";
import { printable } from "./text.ts";

const TEXT_COLUMNS = 2;

const COLUMNS: Record<string, (node: NodeSnapshot) => string | number> = {
  node: ({ name }) => printable(name),
  kind: ({ kind }) => kind,
  received: ({ received }) => received,
  completed: ({ completed }) => completed,
  failed: ({ failed }) => failed,
  rejected: ({ rejected }) => rejected,
  dropped: ({ dropped }) => dropped,
  queued: ({ queued }) => queued,
  peak: ({ peakQueued }) => peakQueued,
  running: ({ running }) => running,
  "busy ms": ({ busyMs }) => busyMs.toFixed(1),
  missed: ({ missed }) => missed,
};

/** The graph's counters as plain text, with a line for each node. */
export function toTable(graph: Graph): string {
  coreOf("make a table", graph);
  const cells = Object.values(COLUMNS);
  const rows = [Object.keys(COLUMNS), ...graph.snapshot().nodes.map((node) => cells.map((cell) => `${cell(node)}`))];
  const widths = cells.map((_, column) => rows.reduce((widest, row) => Math.max(widest, row[column].length), 0));
  const pad = (text: string, column: number): string =>
    column < TEXT_COLUMNS ? text.padEnd(widths[column]) : text.padStart(widths[column]);
  return rows.map((row) => row.map(pad).join("  ")).join("\n");
}
