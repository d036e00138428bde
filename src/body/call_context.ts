/** The context of a body that shares its node with other callers, as in `run` and in flows. */

import type { BodyContext } from "./context.ts";

/** The call that the body belongs to: its signal, and the way to cancel it. */
export interface Scope {
  readonly signal: AbortSignal;
  cancelCall(): void;
}

export class CallContext implements BodyContext {
  readonly data: unknown;
  state: unknown;
  readonly #scope: Scope;

  constructor(scope: Scope, data: unknown) {
    this.#scope = scope;
    this.data = data;
  }

  get signal(): AbortSignal {
    return this.#scope.signal;
  }

  get cancel(): () => void {
    return () => this.#scope.cancelCall();
  }
}

/** The scope of a nested `run`, whose body runs directly on the calling body's thread. */
export class LocalScope implements Scope {
  readonly signal: AbortSignal;
  readonly #controller = new AbortController();

  constructor(...signals: (AbortSignal | undefined)[]) {
    this.signal = AbortSignal.any([this.#controller.signal, ...signals.filter((signal) => signal !== undefined)]);
  }

  cancelCall(): void {
    this.#controller.abort();
  }
}

/** Retries a body that runs in a `LocalScope`. The engine does not see such a body, and so cannot retry it. */
export async function withRetries<T>(retries: number, signal: AbortSignal, attempt: () => T): Promise<Awaited<T>> {
  for (let left = retries;; left--) {
    try {
      return await attempt();
    } catch (error) {
      if (left === 0 || signal.aborted) throw error;
    }
  }
}
