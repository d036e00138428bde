/** `GET /metrics`, in Prometheus's text format. */

import type { Context } from "hono";
import type { NodeSnapshot } from "../../mod.ts";
import type { ServedGraph, Service } from "./service.ts";

type Metric<Subject> = readonly [name: string, help: string, read: (subject: Subject) => number];

const GRAPH_METRICS: readonly Metric<ServedGraph>[] = [
  ["graph_cancelled", "1 while the graph is cancelled.", ({ graph }) => Number(graph.isCancelled)],
  ["graph_calls_in_flight", "HTTP calls that await their results.", (served) => served.callsInFlight],
];

const NODE_METRICS: readonly Metric<NodeSnapshot>[] = [
  ["node_received_total", "Messages accepted.", (node) => node.received],
  ["node_completed_total", "Messages finished or passed on.", (node) => node.completed],
  ["node_failed_total", "Messages that ended in an error.", (node) => node.failed],
  ["node_rejected_total", "Offers refused.", (node) => node.rejected],
  ["node_dropped_total", "Messages that every successor refused.", (node) => node.dropped],
  ["node_missed_total", "Broadcast messages refused here and taken elsewhere.", (node) => node.missed],
  ["node_cancelled_total", "Messages discarded by a cancellation or a failed call.", (node) => node.cancelled],
  ["node_busy_seconds_total", "Time spent in bodies, over all threads.", (node) => node.busyMs / 1000],
  ["node_queued", "Messages held and not started.", (node) => node.queued],
  ["node_queued_peak", "The most that were ever queued.", (node) => node.peakQueued],
  ["node_running", "Bodies in progress.", (node) => node.running],
];

export function metrics(c: Context, service: Service): Response {
  const graphs = [...service.graphs.values()].map((served) => [`graph=${quote(served.name)}`, served] as const);
  // Names need not be unique, and Prometheus refuses a series that comes twice.
  const nodes = graphs.flatMap(([label, { graph }]) =>
    graph.snapshot().nodes.map((node) => [`${label},node=${quote(node.name)},id="${node.id}"`, node] as const)
  );
  const text = families(GRAPH_METRICS, graphs) + families(NODE_METRICS, nodes);
  return c.body(text, 200, { "content-type": "text/plain; version=0.0.4; charset=utf-8" });
}

function families<Subject>(
  metrics: readonly Metric<Subject>[],
  subjects: readonly (readonly [labels: string, subject: Subject])[],
): string {
  return metrics.flatMap(([name, help, read]) => [
    `# HELP millrace_${name} ${help}\n`,
    `# TYPE millrace_${name} ${name.endsWith("_total") ? "counter" : "gauge"}\n`,
    ...subjects.map(([labels, subject]) => `millrace_${name}{${labels}} ${read(subject)}\n`),
  ]).join("");
}

/** The format has no escape for a carriage return, at which many readers would end the line. */
function quote(text: string): string {
  return `"${text.replace(/["\\]/g, "\\$&").replace(/\r\n?|\n/g, "\\n")}"`;
}
