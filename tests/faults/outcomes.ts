/** Ways to look at how a graph failed. */

import type { Graph, NodeError } from "@millrace/flow";
import { nodeErrorOf } from "../support/checks.ts";

/** The `NodeError` with which the graph's wait rejects. Its message must include `text`. */
export function failureOf(g: Graph, text?: string): Promise<NodeError> {
  return nodeErrorOf(g.waitForAll(), text);
}

/** An `onError` handler, and the errors that it has been given. */
export function errorLog(): { errors: NodeError[]; onError: (error: NodeError) => void } {
  const errors: NodeError[] = [];
  return { errors, onError: (error) => void errors.push(error) };
}

export function nameOf(error: unknown): string {
  return (error as Error).name;
}
