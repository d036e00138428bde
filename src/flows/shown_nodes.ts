/** The nodes that show a flow's steps in a user's graph. Owner only. */

import { Node, Outlet, outletAt } from "../engine/records.ts";
import { locked } from "../memory/lock.ts";
import { wide } from "../memory/struct.ts";
import type { GraphCore } from "../owner/core.ts";
import { makeEdge } from "../owner/edges.ts";
import { createBodyNode } from "../owner/nodes/body_node.ts";
import { draftIn } from "../owner/nodes/draft.ts";
import { AlgorithmNode } from "../owner/own_graph.ts";
import type { Vertex } from "../owner/vertex.ts";
import { Group, groupProtocol } from "../tasks/protocol.ts";
import type { Report } from "./reports.ts";
import type { Step } from "./steps.ts";

export class ShownNodes {
  /** For each segment, a node for each step. The first is the task group's own, and the others only show counters. */
  readonly #segments: (Vertex<GraphCore>[] | undefined)[] = [];

  /** Adds the nodes of the segment with that `index`, whose group has just made the `first`. */
  add(index: number, first: Vertex<GraphCore>, steps: readonly Step[]): void {
    const others = steps.slice(1).map(({ name, body, concurrency }) => {
      const shape = { concurrency, body, options: {}, outputs: 1, words: Group.words };
      return createBodyNode(draftIn(first.graph, groupProtocol, name), shape);
    });
    const nodes = this.#segments[index] = [first, ...others];
    for (const node of nodes) new AlgorithmNode(node);
    // A group that had to wait for memory may come after the next.
    const line = [this.#segments[index - 1]?.at(-1), ...nodes, this.#segments[index + 1]?.[0]].filter((node) => !!node);
    line.slice(1).forEach((node, before) => showEdge(line[before], node));
  }

  count(index: number, { entered, failures }: Report): void {
    const nodes = this.#segments[index];
    if (nodes === undefined || nodes[0].graph.closed) return;
    locked(() =>
      nodes.forEach(({ address }, step) => {
        const failed = failures.filter((failure) => failure.step === step).length;
        Node.received[wide(address)] += entered[step];
        Node.completed[wide(address)] += entered[step] - failed;
        Node.failed[wide(address)] += failed;
      })
    );
  }
}

/** Draws the order of two steps. Nothing crosses this edge, so nothing is copied for it. */
function showEdge(from: Vertex<GraphCore>, to: Vertex<GraphCore>): void {
  makeEdge(from.facade as AlgorithmNode<unknown, unknown>, to.facade as AlgorithmNode<unknown, unknown>);
  locked(() => Outlet.copies[outletAt(from.address, 0)] = 0);
}
