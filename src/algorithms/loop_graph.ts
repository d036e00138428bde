/** The graphs that loops run on. Making one costs far more than a short loop, so each waits a while for the next. Owner only. */

import { contexts } from "../body/async_contexts.ts";
import type { AnyBody } from "../body/context.ts";
import { storeError } from "../body/errors.ts";
import type { Partials, Range } from "../body/loops.ts";
import { enterWith, leave, section } from "../body/section.ts";
import type { BodyProtocol } from "../engine/body_node/protocol.ts";
import { forProtocol, holdBackFor, Loop, reduceProtocol, startLoop } from "../engine/kinds/loop.ts";
import { Node, UNBOUNDED } from "../engine/records.ts";
import { sizeOf } from "../memory/codec/mod.ts";
import { encodeFor } from "../memory/copyable.ts";
import { Share } from "../memory/heap.ts";
import type { Address } from "../memory/struct.ts";
import { makeEdge } from "../owner/edges.ts";
import { Graph } from "../owner/graph.ts";
import { vertexOf } from "../owner/node.ts";
import { serial, unlimited } from "../owner/nodes/body_options.ts";
import { FunctionNode } from "../owner/nodes/function.ts";
import { AlgorithmNode, causeOf, closeWhenStopped, throwIfCancelled } from "../owner/own_graph.ts";
import { onAbort } from "../runtime/abort.ts";
import { currentContext } from "../runtime/async_context.ts";
import { backgroundTimeout } from "../runtime/host.ts";
import { runsOnOwner } from "../scheduler/ready_queues.ts";
import { threadedRef } from "../modules/registry.ts";

/** How long an idle graph is kept, with its loop's `data`; how many are; and beyond what size that data is not. */
const KEPT = { ms: 1000, graphs: 32, bytes: 64 * 1024 };

export interface LoopPlan {
  readonly name: string;
  readonly body: AnyBody;
  readonly range: Range;
  readonly signal: AbortSignal | undefined;
  /** How many pieces may be under way, and for a reduction without a grain, the most units in one. */
  readonly overlap?: number;
  readonly mostPerPiece?: number;
  /** For a loop whose pieces have results. It resolves with how many of those wait for an earlier one. */
  readonly gather?: (partials: Partials<unknown>) => Promise<number>;
}

/** Least recently used first. */
const idle: LoopGraph[] = [];
let isSweepDue = false;

/** The body of the nodes that serve closures, which come with each loop's range. */
function anyClosure(): void {}

export async function runLoop(plan: LoopPlan): Promise<void> {
  const { name, body, signal } = plan;
  signal?.throwIfAborted();
  const own = threadedRef(body) ? body : anyClosure;
  const protocol = plan.gather ? reduceProtocol : forProtocol;
  const found = idle.findLastIndex((loop) => loop.body === own && loop.graph.name === name && !loop.graph.isCancelled);
  const loop = found < 0 ? new LoopGraph(name, protocol, own) : idle.splice(found, 1)[0];
  const { graph } = loop;
  const stopListening = onAbort(signal, () => graph.cancel());
  let isWorthKeeping = false;
  try {
    const bytes = loop.start(plan);
    await graph.waitForAll();
    throwIfCancelled(graph, signal);
    isWorthKeeping = bytes <= KEPT.bytes;
  } catch (error) {
    throw causeOf(error);
  } finally {
    stopListening();
    if (isWorthKeeping) keep(loop);
    else await graph.close();
  }
}

function keep(loop: LoopGraph): void {
  loop.gather = undefined;
  loop.wasUsed = true;
  if (idle.push(loop) > KEPT.graphs) closeWhenStopped(idle.shift()!.graph);
  if (isSweepDue) return;
  isSweepDue = true;
  backgroundTimeout(closeUnused, KEPT.ms);
}

function closeUnused(): void {
  for (const loop of idle.splice(0)) {
    if (loop.wasUsed) idle.push(loop);
    else closeWhenStopped(loop.graph);
    loop.wasUsed = false;
  }
  isSweepDue = idle.length > 0;
  if (isSweepDue) backgroundTimeout(closeUnused, KEPT.ms);
}

class LoopGraph {
  readonly graph: Graph;
  readonly body: AnyBody;
  gather: LoopPlan["gather"];
  wasUsed = false;
  readonly #node: Address;
  readonly #nodes: Address[];

  constructor(name: string, protocol: BodyProtocol, body: AnyBody) {
    const graph = this.graph = new Graph({ name });
    this.body = body;
    try {
      const pieces = new AlgorithmNode<number, Partials<unknown>>(graph, protocol, unlimited, body, {}, {
        words: Loop.words,
      });
      const { address: node, graph: core } = vertexOf(pieces);
      this.#node = node;
      if (protocol === reduceProtocol) {
        Node.boundsReadAhead[node] = 1;
        makeEdge(
          pieces,
          new FunctionNode(graph, serial, async (partials: Partials<unknown>) => {
            const waiting = await this.gather!(partials);
            if (!core.closed) section(() => holdBackFor(node, waiting));
          }),
        );
      }
      this.#nodes = core.vertices.map(({ address }) => address);
    } catch (error) {
      closeWhenStopped(graph);
      throw error;
    }
  }

  /** Returns the size of the copy that the threads get. */
  start({ name, body, range, overlap = UNBOUNDED, mostPerPiece = 0, gather }: LoopPlan): number {
    const isThreaded = body === this.body;
    this.gather = gather;
    if (gather || runsOnOwner(this.#node)) {
      const context = currentContext();
      for (const node of this.#nodes) contexts.set(node, context);
    }
    let message: Address;
    const value = isThreaded ? range : { ...range, body };
    const encoded = isThreaded ? encodeFor(`run ${name}`, range) : undefined;
    try {
      message = enterWith(value, encoded, Share.input);
    } catch (error) {
      throw storeError(`run ${name}`, error);
    }
    startLoop(this.#node, message, Math.ceil(range.count / range.grain), mostPerPiece, overlap);
    leave();
    return sizeOf(encoded);
  }
}
