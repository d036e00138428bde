/** From a few seconds of counters to rates, loads and the bottleneck. */

import type { EdgeSnapshot, NodeSnapshot } from "../../../../mod.ts";
import type { Sample } from "../../events.ts";

export interface Measured extends NodeSnapshot {
  /** Messages completed a second. */
  readonly rate: number;
  /** The share of the time for which the slots that it uses were taken. */
  readonly load: number;
}

export function measure(history: readonly Sample[]): Measured[] {
  const first = history[0];
  const last = history.at(-1)!;
  const ms = Math.max(1, last.time - first.time);
  return last.nodes.map((node, id) => {
    const running = history.map(({ nodes }) => nodes[id].running);
    const slots = Math.max(1, ...running);
    // A body's time is counted when it ends, so one that never does shows only as running.
    const busy = Math.max((node.busyMs - first.nodes[id].busyMs) / ms, Math.min(...running));
    const rate = 1000 * (node.completed - first.nodes[id].completed) / ms;
    return { ...node, rate, load: Math.min(1, busy / slots) };
  });
}

/** Back-pressure fills the queues upstream too, so a long queue counts only at a node that is also busy. */
export function bottleneckOf(nodes: readonly Measured[], edges: readonly EdgeSnapshot[]): Measured | undefined {
  const waiting = nodes.map((node) => node.queued);
  for (const { fromId, toId } of edges) if (nodes[fromId].concurrency === 0) waiting[toId] += nodes[fromId].queued;
  const score = (node: Measured): number => node.load + (waiting[node.id] > 0 ? 0.5 : 0);
  return nodes.filter((node) => node.load >= 0.5).sort((a, b) => score(b) - score(a))[0];
}
