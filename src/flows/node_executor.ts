/** A segment as a node of a graph, to which each part is a call. Owner only. */

import type { BodyExecutor } from "../body/body_executor.ts";
import type { Report, SegmentPlan } from "../body/reports.ts";
import { evictClosedExecutors, executorAt } from "../body/executors.ts";
import { segmentProtocol } from "../engine/kinds/bodies.ts";
import { Node, Outlet, outletAt } from "../engine/records.ts";
import { PART_MS } from "../engine/sizing.ts";
import { partMsOf } from "../engine/tenure.ts";
import { copy } from "../memory/codec/mod.ts";
import { locked } from "../memory/lock.ts";
import { type Address, wide } from "../memory/struct.ts";
import { makeEdge } from "../owner/edges.ts";
import type { Graph } from "../owner/graph.ts";
import { vertexOf } from "../owner/node.ts";
import { AlgorithmNode } from "../owner/own_graph.ts";
import { textOf } from "../runtime/describe.ts";
import { maxConcurrency, pool } from "../scheduler/pool.ts";
import { defineRequest } from "../scheduler/requests.ts";
import { thisWorker, Worker } from "../scheduler/worker.ts";
import type { Part } from "../sources/parts.ts";
import type { SegmentExecutor } from "./executor.ts";
import type { Step } from "./steps.ts";

type SegmentNode = AlgorithmNode<Part, Report>;

export class NodeExecutor implements SegmentExecutor {
  readonly copies: boolean;
  readonly concurrency: number;
  /** The first runs the segment. In a user's graph, each further step has one that shows its counters. */
  readonly nodes: readonly SegmentNode[];
  readonly #graph: Graph;
  readonly #isShown: boolean;
  readonly #plan: SegmentPlan;
  /** The ids of the threads that hold an accumulator. */
  readonly #holders = new Set<number>();

  constructor(graph: Graph, isShown: boolean, steps: readonly Step[], plan: SegmentPlan) {
    this.#graph = graph;
    this.#isShown = isShown;
    this.#plan = plan;
    this.copies = steps[0].isThreaded;
    this.concurrency = steps[0].concurrency;
    this.nodes = steps.slice(0, isShown ? undefined : 1).map(({ name, body, concurrency, retries, timeout }, index) => {
      const options = { name, retries, timeout, data: index === 0 ? plan : undefined };
      const fused = index === 0 ? steps.slice(1).map(({ body }) => body) : [];
      return new AlgorithmNode(graph, segmentProtocol, concurrency, body, options, { fused });
    });
  }

  get threads(): number {
    return this.copies ? Math.max(1, maxConcurrency() - 1) : 1;
  }

  get partMs(): number {
    const { graph, address } = vertexOf(this.nodes[0]);
    return graph.closed ? PART_MS : partMsOf(address);
  }

  async send(part: Part, signal: AbortSignal): Promise<Report> {
    const [report] = await this.#graph.call(this.nodes[0], part, this.nodes[0], { signal });
    if (report.entered.at(-1)! > 0 && !this.#plan.handsIn) this.#holders.add(report.thread);
    if (this.#isShown) this.#countItems(report);
    return report;
  }

  isOverlapping(): boolean {
    const { graph, address } = vertexOf(this.nodes[0]);
    return !graph.closed && locked(() => Node.running[address]) > this.threads;
  }

  async collect(): Promise<unknown[]> {
    const { address } = vertexOf(this.nodes[0]);
    const sums = [...this.#holders].map(async (id) => {
      if (id === Worker.threadId[thisWorker]) return this.copies ? copy(takeSums(address)) : takeSums(address);
      const thread = pool?.supervisor.threads.find((thread) => thread.id === id);
      if (thread === undefined) throw new Error("its thread has died or been replaced");
      return await askForSums(thread, address);
    });
    return (await Promise.all(sums).catch((cause) => {
      throw new Error(`Cannot finish a fold as one of its accumulators is lost: ${textOf(cause)}`, { cause });
    })).flat();
  }

  /** The engine has counted the part as one message. */
  #countItems({ entered, failures }: Report): void {
    if (vertexOf(this.nodes[0]).graph.closed) return;
    locked(() =>
      this.nodes.forEach((node, step) => {
        const at = wide(vertexOf(node).address);
        const uncounted = entered[step] - (step === 0 ? 1 : 0);
        const failed = failures.filter((failure) => failure.step === step).length;
        Node.received[at] += uncounted;
        Node.completed[at] += uncounted - failed;
        Node.failed[at] += failed;
      })
    );
  }
}

const askForSums = defineRequest("sums", takeSums);

function takeSums(node: Address): unknown[] {
  const runner = locked(() => {
    evictClosedExecutors();
    return executorAt(node) as BodyExecutor | undefined;
  });
  if (runner?.state === undefined) throw new Error("its graph was closed or reset");
  return (runner.state as unknown[]).splice(0);
}

/** Draws the order of two steps. Their calls end where they begin, so nothing crosses this edge, or is copied for it. */
export function showEdge(from: SegmentNode, to: SegmentNode): void {
  makeEdge<unknown>(from, to as AlgorithmNode<unknown, Report>);
  locked(() => Outlet.copies[outletAt(vertexOf(from).address, 0)] = 0);
}
