/** A flow's results, for a `for await` loop or a stream. Unlike a generator, it can be ended while it waits. */

import { pace } from "../scheduler/pace.ts";
import { END, PENDING } from "../sources/cursor.ts";
import type { Execution } from "./execution.ts";

export class Results<T> implements AsyncIterableIterator<T> {
  readonly #execution: Execution;
  #isOver = false;

  constructor(execution: Execution) {
    this.#execution = execution;
  }

  async next(): Promise<IteratorResult<T, undefined>> {
    const execution = this.#execution;
    try {
      const turn = pace();
      if (turn !== undefined) await turn;
      while (!this.#isOver) {
        const item = execution.poll();
        if (item === END) break;
        if (item !== PENDING) return { done: false, value: item as T };
        await execution.ready();
      }
    } catch (error) {
      this.#isOver = true;
      await execution.stop();
      throw error;
    }
    return await this.return();
  }

  async return(): Promise<IteratorResult<T, undefined>> {
    this.#isOver = true;
    try {
      this.#execution.reportProgress();
    } finally {
      await this.#execution.stop();
    }
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  toStream(): ReadableStream<T> {
    const { context } = this.#execution;
    let isCancelled = false;
    return new ReadableStream<T>({
      pull: async (controller) => {
        const { done, value } = await context.run(() => this.next());
        if (isCancelled) return;
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: async () => {
        isCancelled = true;
        await context.run(() => this.return());
      },
    }, { highWaterMark: 0 });
  }
}
