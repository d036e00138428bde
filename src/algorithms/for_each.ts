import { forEachProtocol } from "../engine/kinds/bodies.ts";
import { Node } from "../engine/records.ts";
import { chainOf } from "../flows/flow.ts";
import { stepOf } from "../flows/steps.ts";
import { threadedRef } from "../modules/registry.ts";
import { makeEdge } from "../owner/edges.ts";
import { vertexOf } from "../owner/node.ts";
import { unlimited } from "../owner/nodes/body_options.ts";
import { InputNode } from "../owner/nodes/input.ts";
import { AlgorithmNode, type AlgorithmOptions, checkCall, runGraph } from "../owner/own_graph.ts";
import { checkItems, checkSource, eachItem, type Source } from "../runtime/source.ts";
import { isMain } from "../runtime/threads.ts";
import { maxConcurrency } from "../scheduler/pool.ts";
import { divisibles } from "../sources/cursor.ts";

/** How far the source is read ahead of the bodies. */
const ITEMS_PER_THREAD = 64;

/** How a body of {@linkcode parallelForEach} adds work. */
export interface Feeder<in T> {
  /** Has the body called for `item` too, before the algorithm ends. */
  readonly add: (item: T) => void;
}

/**
 * Calls `body` once for each item, in any order: on the pool if it is threaded. The items are read only a little ahead,
 * so they may be a stream. Rejects with what a body threw. Inside a pool thread, it is a plain loop.
 */
export async function parallelForEach<T>(
  items: Source<T>,
  body: (item: T, feeder: Feeder<T>) => unknown,
  options: AlgorithmOptions = {},
): Promise<void> {
  checkCall("parallelForEach", { body }, options);
  checkSource("run parallelForEach", items);
  if (!isMain) return await forEachHere(items, body, options.signal);
  const { signal } = options;
  signal?.throwIfAborted();
  const opened = typeof items === "function" ? items() : items;
  checkItems(opened);
  // Threads run the body over their own parts of such a source, which leaves only the items that it adds.
  const rest = divisibles.has(opened) && threadedRef(body)
    ? chainOf(opened, { signal, ordered: false }).with(stepOf("feed", 1, body, {})) as AsyncIterable<T>
    : opened;
  await runGraph("parallelForEach", signal, (g) => {
    const source = new InputNode(g, rest);
    const given = new AlgorithmNode<T, T>(g, forEachProtocol, unlimited, body, {
      capacity: ITEMS_PER_THREAD * maxConcurrency(),
    });
    // Added items have a node of their own, with no capacity, since a full cycle would be stuck.
    const added = new AlgorithmNode<T, T>(g, forEachProtocol, unlimited, body);
    Node.boundsReadAhead[vertexOf(source).address] = 1;
    makeEdge(source, given);
    makeEdge(given, added);
    makeEdge(added, added);
    source.activate();
  });
}

async function forEachHere<T>(
  items: Source<T>,
  body: (item: T, feeder: Feeder<T>) => unknown,
  signal: AbortSignal | undefined,
): Promise<void> {
  const pending: T[] = [];
  const feeder: Feeder<T> = { add: (item) => void pending.push(item) };
  signal?.throwIfAborted();
  for await (const item of eachItem(items)) {
    for (pending.push(item); pending.length > 0; signal?.throwIfAborted()) await body(pending.pop() as T, feeder);
  }
}
