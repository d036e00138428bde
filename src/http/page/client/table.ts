/** The table of counters. */

import { $, compact, show } from "./dom.ts";
import type { Measured } from "./measure.ts";

const whole = new Intl.NumberFormat("en").format;

const COLUMNS: Record<string, (node: Measured) => string> = {
  "Node": (node) => node.name,
  "Kind": (node) => node.kind,
  "Per second": (node) => compact(node.rate),
  "Busy": (node) => node.concurrency === 0 ? "" : `${Math.round(100 * node.load)}%`,
  "Running": (node) => whole(node.running),
  "Queued": (node) => whole(node.queued),
  "Completed": (node) => whole(node.completed),
  "Refused": (node) => whole(node.rejected),
  "Dropped": (node) => whole(node.dropped),
  "Missed": (node) => whole(node.missed),
  "Errors": (node) => whole(node.failed),
};

export function buildTable(rows: number): void {
  const cells = (tag: "th" | "td"): HTMLElement[] => Object.keys(COLUMNS).map(() => document.createElement(tag));
  $("headings").replaceChildren(...cells("th"));
  Object.keys(COLUMNS).forEach((heading, column) => show($("headings").cells[column], heading));
  $("rows").replaceChildren();
  for (let row = 0; row < rows; row++) $("rows").insertRow().append(...cells("td"));
}

export function updateTable(nodes: readonly Measured[], bottleneck?: Measured): void {
  for (const node of nodes) {
    const row = $("rows").rows[node.id];
    row.classList.toggle("bottleneck", node === bottleneck);
    Object.entries(COLUMNS).forEach(([heading, read], column) => {
      show(row.cells[column], read(node), ["Dropped", "Missed", "Errors"].includes(heading) && read(node) !== "0");
    });
  }
}
