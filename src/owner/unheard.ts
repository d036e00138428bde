/** Failures that nobody has been told of. One that is still unheard when its graph or the process ends is printed. */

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
