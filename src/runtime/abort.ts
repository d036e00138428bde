/** Listening to users' abort signals. */

import { builtin, isBun, isDeno } from "./host.ts";

const listeners = new WeakMap<AbortSignal, Set<() => void>>();

function dispatch(this: AbortSignal): void {
  for (const listener of listeners.get(this) ?? []) listener();
}

function nothing(): void {}

/**
 * Calls `listener` when `signal` aborts, until the returned function is called. Thousands of calls may share a signal,
 * and runtimes warn of that many listeners and search them one by one, so the signal gets just one.
 */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal === undefined) return nothing;
  const set = listeners.get(signal) ?? new Set();
  if (set.size === 0) {
    listeners.set(signal, set);
    signal.addEventListener("abort", dispatch);
  }
  set.add(listener);
  return () => {
    if (set.delete(listener) && set.size === 0) signal.removeEventListener("abort", dispatch);
  };
}

/** Turns off Node's leak warning for `signal`, as a body may well pass it to a dozen operations at once. */
export function allowManyListeners(signal: AbortSignal): void {
  if (!isDeno && !isBun) {
    builtin<{ setMaxListeners(most: number, target: AbortSignal): void }>("events")?.setMaxListeners(0, signal);
  }
}
