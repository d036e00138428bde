/** Keeping graphs running on an edge host, where work dies with the request that started it. */

import type { Context } from "hono";
import type { Graph } from "../../mod.ts";
import { nextTurn, settlesWithin, wallMs } from "../runtime/host.ts";
import type { Service } from "./service.ts";

/**
 * Keeps a request alive, past its answer or its client's leaving, until the graphs are idle. All of them share one
 * loop, so this request may be running the bodies of any other.
 */
export function outlive(c: Context, answer: Promise<unknown>, { graphs, limits }: Service): void {
  const all = [...graphs.values()].map(({ graph }) => graph);
  executionContextOf(c)?.waitUntil(answer.then(() => waitUntilIdle(all, limits.timeout)));
}

async function waitUntilIdle(graphs: readonly Graph[], ms: number): Promise<void> {
  const end = wallMs() + ms;
  do {
    // The timer also tells workerd that a request which waits for another's work has not hung.
    await settlesWithin(Promise.allSettled(graphs.map((graph) => graph.waitForAll())), end - wallMs());
    // A last turn of the loop may be due on this request's timer, and start what has come in since.
    await nextTurn();
  } while (wallMs() < end && graphs.some(hasWork));
}

function hasWork(graph: Graph): boolean {
  return graph.snapshot().nodes.some((node) => node.running > 0 || (node.concurrency !== 0 && node.queued > 0));
}

function executionContextOf(c: Context): Context["executionCtx"] | undefined {
  try {
    return c.executionCtx;
  } catch {
    // Hono throws where the host has none.
    return undefined;
  }
}
