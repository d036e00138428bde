/**
 * Graph failures that no user code has been told of. Like an unhandled rejection, each is printed if that is still so
 * when its graph closes or the process exits. Owner only.
 */

import { hostProcess, warn } from "../runtime/host.ts";

const unheard = new Map<{ readonly name: string }, Error>();
let isListening = false;

export function markUnheard(graph: { readonly name: string }, failure: Error): void {
  unheard.set(graph, failure);
  if (isListening) return;
  isListening = true;
  hostProcess?.on?.("exit", () => [...unheard.keys()].forEach(warnIfUnheard));
}

export function markHeard(graph: { readonly name: string }): void {
  unheard.delete(graph);
}

export function warnIfUnheard(graph: { readonly name: string }): void {
  const failure = unheard.get(graph);
  if (failure) warn(`Graph "${graph.name}" failed, and nothing awaited its waitForAll(). ${failure.message}`);
  markHeard(graph);
}
