import { chainOf } from "../flows/flow.ts";
import { stepOf } from "../flows/steps.ts";
import { unlimited } from "../owner/nodes/body_options.ts";
import { type AlgorithmOptions, checkCall } from "../owner/own_graph.ts";
import { checkSource, type Source, withoutContext } from "../runtime/source.ts";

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
  const { signal, ownerWorks } = options;
  const algorithm = { name: "parallelForEach", failsFast: true };
  await chainOf(withoutContext(items), { signal, ownerWorks, ordered: false }, algorithm)
    .with(stepOf("feed", 1, body, { concurrency: unlimited })).toArray();
}
