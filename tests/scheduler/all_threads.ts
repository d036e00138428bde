import { FunctionNode, type Graph, unlimited } from "@millrace/flow";
import { locate } from "../graph/bodies.ts";
import { gate, open, reaches } from "../support/gates.ts";
import { putAll, range } from "../support/graphs.ts";

/** A thread may need the owner's event loop to start, and to import a module. */
export async function awaitAllThreads(g: Graph, threads: number): Promise<void> {
  const held = gate();
  putAll(new FunctionNode(g, unlimited, locate, { data: held }), range(threads));
  await reaches(held.entered, threads);
  open(held);
  await g.waitForAll();
}
