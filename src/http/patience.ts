/** How long a request waits for a graph. */

import { Problem } from "./problem.ts";

/** Gives up on a request's waits when one of them takes too long, or when the client has gone. */
export class Patience {
  readonly #controller = new AbortController();
  readonly #client: AbortSignal;
  readonly #ms: number;
  readonly #late: () => Problem;

  constructor(request: Request, ms: number, late: () => Problem) {
    this.#client = request.signal;
    this.#ms = ms;
    this.#late = late;
  }

  /** Runs `work` with a signal whose reason, if it aborts, is the problem to answer with. */
  async wait<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const leave = (): void => this.#controller.abort(new Problem(400, "The client went away"));
    const timer = setTimeout(() => this.#controller.abort(this.#late()), this.#ms);
    if (this.#client.aborted) leave();
    this.#client.addEventListener("abort", leave);
    try {
      return await work(this.#controller.signal);
    } finally {
      clearTimeout(timer);
      this.#client.removeEventListener("abort", leave);
    }
  }
}
