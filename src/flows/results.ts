/**
 * A flow's results, for a `for await` loop or a stream. It answers calls in their order, as an async generator does.
 */

import { unlessPoisoned } from "../memory/lock.ts";
import { settlesWithin } from "../runtime/host.ts";
import { mustPause, nextSlice } from "../scheduler/time_slice.ts";
import { END, PENDING } from "../sources/cursor.ts";
import type { Execution } from "./execution.ts";

type Answer<T> = Promise<IteratorResult<T, undefined>>;

/** Stops the flows whose iterators have been dropped. A call that is still open keeps its iterator alive. */
const dropped = typeof FinalizationRegistry === "function"
  ? new FinalizationRegistry((execution: Execution) => unlessPoisoned(() => execution.stop()))
  : undefined;

export class Results<T> implements AsyncGenerator<T, undefined, undefined> {
  readonly #execution: Execution;
  #hasBegun = false;
  #isOver = false;
  #isCancelled = false;
  /** How many calls are open, and the answer to the last. */
  #open = 0;
  #last: Promise<unknown> | undefined;

  constructor(execution: Execution) {
    this.#execution = execution;
  }

  next(): Answer<T> {
    return this.#last = this.#next(this.#open++ === 0 ? undefined : this.#last);
  }

  return(value?: undefined | PromiseLike<undefined>): Answer<T> {
    return this.#last = this.#return(this.#open++ === 0 ? undefined : this.#last, value);
  }

  async throw(error: unknown): Answer<T> {
    await this.return();
    throw error;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  toStream(): ReadableStream<T> {
    const { context } = this.#execution;
    return new ReadableStream<T>({
      pull: async (controller) => {
        const { done, value } = await context.run(() => this.next());
        if (this.#isCancelled) return;
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: () => {
        this.#isCancelled = true;
        return context.run(() => this.#end());
      },
    }, { highWaterMark: 0 });
  }

  async #next(earlier: Promise<unknown> | undefined): Answer<T> {
    const execution = this.#execution;
    try {
      if (earlier !== undefined) await earlier.catch(() => {});
      if (this.#hasBegun) execution.giveBackToken();
      else dropped?.register(this, execution, this);
      while (!this.#isOver) {
        // The source is opened in the same turn, since one that starts by itself would lose items.
        if (mustPause() && this.#hasBegun) await nextSlice();
        this.#hasBegun = true;
        const item = execution.poll();
        if (item === END) await this.#end();
        else if (item === PENDING) await execution.ready();
        else return { done: false, value: item as T };
      }
      return { done: true, value: undefined };
    } catch (error) {
      this.#isOver = true;
      dropped?.unregister(this);
      await execution.stop();
      throw error;
    } finally {
      this.#open--;
    }
  }

  /** Earlier calls may be waiting for a source that stays silent, so they get only a grace period to finish in. */
  async #return(earlier: Promise<unknown> | undefined, value: undefined | PromiseLike<undefined>): Answer<T> {
    try {
      if (earlier !== undefined) await settlesWithin(earlier, this.#execution.graceMs);
      await this.#end();
      await earlier?.catch(() => {});
      return { done: true, value: await value };
    } finally {
      this.#open--;
    }
  }

  async #end(): Promise<void> {
    this.#isOver = true;
    dropped?.unregister(this);
    try {
      this.#execution.reportProgress();
    } finally {
      await this.#execution.stop();
    }
  }
}
