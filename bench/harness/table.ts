/** Results as a Markdown table, with fixed widths so that it can be printed row by row. */
import type { Outcome } from "./measure.ts";
import { type Row, type Target, Unavailable } from "./row.ts";
import { median, spread } from "./statistics.ts";

const columns = { Row: 19, Side: 18, Median: 10, Spread: 6, "CPU time": 8, Ratio: 13, Target: 24 };
const widths = Object.values(columns);

function line(cells: readonly string[]): string {
  return `| ${widths.map((width, column) => (cells[column] ?? "").padEnd(width)).join(" | ")} |`;
}

function figure(value: number): string {
  return value >= 100 ? value.toFixed(0) : value.toPrecision(3);
}

function duration(ms: number): string {
  if (ms >= 1000) return `${figure(ms / 1000)} s`;
  if (ms >= 1) return `${figure(ms)} ms`;
  return ms >= 0.001 ? `${figure(ms * 1e3)} µs` : `${figure(ms * 1e6)} ns`;
}

function costs({ samples }: Outcome): number[] {
  return samples.map(({ cost }) => cost);
}

function figures(row: Row, outcome: Outcome): string[] {
  if (outcome.error) return [outcome.error instanceof Unavailable ? "skipped" : "FAILED"];
  const cost = median(costs(outcome));
  return [
    row.unit ? `${figure(cost)} ${row.unit}` : duration(cost),
    outcome.samples.length > 1 ? `±${(100 * spread(costs(outcome))).toFixed(0)}%` : "",
    duration(median(outcome.samples.map(({ cpuMs }) => cpuMs))),
  ];
}

function verdict(target: Target, relative: number, cost: number, { unit }: Row): string {
  const [bound, met] = "speed" in target
    ? [`≥ ${target.speed}`, 1 / relative >= target.speed]
    : "atMost" in target
    ? [`≤ ${unit ? `${target.atMost} ${unit}` : duration(target.atMost)}`, cost <= target.atMost]
    : [`≤ ${target.cost}`, relative <= target.cost];
  return `${bound} ${met ? "met" : "MISSED"}`;
}

/**
 * Our median as a multiple of the best peer's, or without peers, as it is. Nothing if a side that it needs has failed.
 */
function relativeCost([ours, ...peers]: readonly Outcome[]): number | undefined {
  const peerCosts = peers.filter(({ error }) => !error).map((peer) => median(costs(peer)));
  if (ours.error || (peers.length > 0 && peerCosts.length === 0)) return undefined;
  return median(costs(ours)) / (peers.length > 0 ? Math.min(...peerCosts) : 1);
}

function isSpeed({ targets }: Row): boolean {
  return targets.length === 0 || "speed" in targets[0];
}

function comparison(row: Row, outcomes: readonly Outcome[]): string[] {
  const relative = relativeCost(outcomes);
  if (relative === undefined) return [];
  const { samples } = outcomes[0];
  const cost = median(samples.map(({ cost }) => cost));
  const ratio = outcomes.length === 1
    ? ""
    : isSpeed(row)
    ? `${figure(1 / relative)}× speed`
    : `${figure(relative)}× cost`;
  return [ratio, row.targets.map((target) => verdict(target, relative, cost, row)).join(", ")];
}

/** The least, median and greatest ratio of several runs. */
export function formatRange(row: Row, runs: readonly Outcome[][]): string {
  const ratios = runs.flatMap((outcomes) => relativeCost(outcomes) ?? []).map((cost) => isSpeed(row) ? 1 / cost : cost);
  const range = `${figure(Math.min(...ratios))} to ${figure(Math.max(...ratios))}`;
  return line([row.name, `${ratios.length} runs`, "", "", "", `${figure(median(ratios))}×`, range]);
}

export const header: string = [Object.keys(columns), widths.map((width) => "-".repeat(width))].map(line).join("\n");

export const legend: string = "Times are per operation. Spread is the median absolute deviation. " +
  "CPU time covers all threads. Ratios are against the best peer.";

export function formatRow(row: Row, outcomes: readonly Outcome[]): string {
  const [ours, ...peers] = outcomes;
  return [
    [row.name, ours.side, ...figures(row, ours), ...comparison(row, outcomes)],
    ...peers.map((peer) => ["", peer.side, ...figures(row, peer)]),
  ].map(line).join("\n");
}
