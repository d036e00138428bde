/** Running a piece of work once on each pool thread, or with no pool, on the owner. */

import { FunctionNode, type Graph, maxConcurrency, type ModuleMeta, threaded, unlimited } from "@millrace/flow";
import { blockUntil, bump, type Counter, counter } from "../support/gates.ts";
import { range } from "../support/graphs.ts";

/** How many threads run threaded bodies. */
export function bodyThreads(): number {
  return Math.max(1, maxConcurrency() - 1);
}

/** Call it at a module's top level. Each body blocks its thread until all have one, so none gets two. */
export function onEveryThread<Result, Argument = void>(
  meta: ModuleMeta,
  work: (argument: Argument) => Result,
): (g: Graph, argument: Argument) => Promise<Result[]> {
  const body = threaded(meta, ({ arrived, argument }: { arrived: Counter; argument: Argument }) => {
    bump(arrived);
    blockUntil(arrived, bodyThreads());
    return work(argument);
  });
  return async (g, argument) => {
    const node = new FunctionNode(g, unlimited, body);
    const message = { arrived: counter(), argument };
    return (await Promise.all(range(bodyThreads()).map(() => g.call(node, message, node)))).flat() as Result[];
  };
}

/** Runs one body, and returns its result. */
export async function runOnce<In, Out>(g: Graph, body: (message: In) => Out, message: In): Promise<unknown> {
  const node = new FunctionNode(g, unlimited, body);
  return (await g.call(node, message, node))[0];
}
