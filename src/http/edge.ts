/** On an edge host, timers and I/O belong to the request that started them, and die with it. */

import type { Context } from "hono";
import { hostProcess, nextTurn, settlesWithin } from "../runtime/host.ts";
import type { Service } from "./service.ts";

export const isEdge: boolean = hostProcess === undefined;

/**
 * Keeps a request alive, past its answer or its client's leaving, until the graphs are idle. All of them share one loop,
 * so this request may be running the bodies of any other.
 */
export function outlive(c: Context, answer: Promise<unknown>, { graphs, limits }: Service): void {
  const idle = (): Promise<unknown> => Promise.allSettled([...graphs.values()].map(({ graph }) => graph.waitForAll()));
  // The timer also tells workerd that a request which waits for another's work has not hung.
  const linger = (): Promise<unknown> => settlesWithin(idle(), limits.timeout);
  executionContextOf(c)?.waitUntil(answer.then(linger).then(nextTurn));
}

function executionContextOf(c: Context): Context["executionCtx"] | undefined {
  try {
    return c.executionCtx;
  } catch {
    // Hono throws where the host has none.
    return undefined;
  }
}
