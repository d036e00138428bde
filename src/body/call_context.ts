/** The context of a body that shares its node with other callers, as in `run` and in flows. */

import type { BodyContext } from "./context.ts";

/** What the body works for. */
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

/** The scope of a body that another body runs on its own thread. */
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

/** For such a body, whose attempts the engine does not see. */
export async function withRetries<T>(retries: number, signal: AbortSignal, attempt: () => T): Promise<Awaited<T>> {
  for (let left = retries;; left--) {
    try {
      return await attempt();
    } catch (error) {
      if (left === 0 || signal.aborted) throw error;
    }
  }
}
