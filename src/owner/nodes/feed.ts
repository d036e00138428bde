/** Reading an input node's source. Owner only. */

import { lastTick } from "../../body/clock.ts";
import { cancelledError } from "../../body/errors.ts";
import { deferOrEnter, mayGoOn, shareOf, startNext } from "../../body/batch.ts";
import type { Executor } from "../../body/executors.ts";
import { finish, leave, section } from "../../body/section.ts";
import { type AsyncExecutor, awaitOrDetach, recordElapsed, Wait } from "../../body/waiting.ts";
import { markDirty } from "../../engine/activity.ts";
import { Job, Progress } from "../../engine/jobs.ts";
import { holdItem, Input } from "../../engine/kinds/input.ts";
import { failMessage } from "../../engine/notices.ts";
import { Outlet, outletAt } from "../../engine/records.ts";
import { endBatch } from "../../engine/batches.ts";
import { type Address, wide } from "../../memory/struct.ts";
import { prepare, storeReference } from "../../memory/values.ts";
import { closeUnread, openSource, type Source, type SourceReader } from "../../runtime/source.ts";
import type { GraphCore } from "../core.ts";
import type { OwnerHooks, Vertex } from "../vertex.ts";

/** The executor and hooks of an input node: reads its source in batches, and emits each item. */
export class Feed implements Executor, OwnerHooks, AsyncExecutor<Wait> {
  closed = false;
  readonly #vertex: Vertex<GraphCore>;
  readonly #node: Address;
  readonly #source: Source<unknown>;
  #reader: SourceReader<unknown> | undefined;
  #abortController: AbortController | undefined;
  #wasActivated = false;
  #hasEnded = false;
  /** Set if a reset tried to restart a source that can be read only once. `activate` then throws. */
  #restartWasAsked = false;
  /** The async job that awaits the next item. Valid while `#wait` is set. */
  #asyncJob = 0;
  /** The pending read that `#asyncJob` awaits. */
  #wait: Wait | undefined;
  #deadline = 0;

  constructor(vertex: Vertex<GraphCore>, source: Source<unknown>) {
    this.#vertex = vertex;
    this.#node = vertex.address;
    this.#source = source;
  }

  get signal(): AbortSignal {
    return (this.#abortController ??= new AbortController()).signal;
  }

  get isDormant(): boolean {
    return !this.#wasActivated;
  }

  activate(): void {
    const { graph, name } = this.#vertex;
    graph.assertOpen(`activate node "${name}"`);
    if (this.#restartWasAsked) throw needsFunctionError(`restart node "${name}"`);
    if (this.#hasEnded) return;
    this.#wasActivated = true;
    section(() => {
      Input.active[this.#node] = 1;
      markDirty(this.#node);
    });
  }

  run(job: Address, deadline: number): Promise<void> | void {
    Job.startedAt[wide(job)] = lastTick;
    this.#deadline = deadline;
    return awaitOrDetach(job, this.#read(job), this);
  }

  /** Continues the batch after a read that settled while it was briefly awaited. Returns the next pending read. */
  resume(job: Address, wait: Wait): Wait | undefined {
    return this.#receive(job, wait) ? this.#read(job) : undefined;
  }

  /**
   * Called when a read is too slow to await briefly. The job becomes an async job, which ends when the read settles.
   */
  detach(job: Address, wait: Wait): void {
    Job.progress[job] = Progress.awaiting;
    this.#asyncJob = job;
    this.#wait = wait;
    wait.onSettled = () => {
      if (this.#wait !== wait || this.closed) return;
      this.#receive(job, wait);
      this.#stopWaiting();
    };
  }

  /** Aborts the signal, closes the source if it was opened, and ends the job without waiting for a pending read. */
  cancel(): void {
    this.#abort();
    if (this.#reader !== undefined && !this.#hasEnded) {
      this.#hasEnded = true;
      this.#reader.close();
    }
    this.#stopWaiting();
  }

  /** Closes a source that was activated but never read. `cancel` does not, as it could be read after a reset. */
  end(): void {
    this.#abort();
    if (this.#wasActivated && this.#reader === undefined && !this.#hasEnded) closeUnread(this.#source);
  }

  clear(): void {
    this.#abortController = undefined;
  }

  restoreBody(): void {
    if (typeof this.#source !== "function") {
      this.#restartWasAsked = this.#hasEnded;
    } else {
      this.#reader = undefined;
      this.#hasEnded = false;
    }
  }

  #abort(): void {
    (this.#abortController ??= new AbortController()).abort(cancelledError(this.#vertex.graph.name));
  }

  /** Reads until the batch ends, or until the source returns a promise, for which it returns a `Wait`. */
  #read(job: Address): Wait | undefined {
    try {
      while (startNext(job)) {
        const next = (this.#reader ??= openSource(this.#source)).next();
        if ("then" in next) return new Wait(next);
        if (!this.#deliver(job, next)) break;
      }
    } catch (error) {
      this.#stop({ error });
    }
  }

  /** Handles a read that has settled. Returns whether to read on. */
  #receive(job: Address, { hasFailed, value }: Wait): boolean {
    try {
      if (hasFailed) throw value;
      return this.#deliver(job, value as IteratorResult<unknown>);
    } catch (error) {
      return this.#stop({ error });
    }
  }

  #stopWaiting(): void {
    if (this.#wait === undefined) return;
    this.#wait = undefined;
    Job.progress[this.#asyncJob] = Progress.finished;
    recordElapsed(this.#asyncJob);
    finish(this.#asyncJob);
  }

  /** Emits an item, or stops at the end of the source. Returns whether to read on. */
  #deliver(job: Address, { done, value }: IteratorResult<unknown>): boolean {
    if (done) return this.#stop();
    const node = this.#node;
    const outlet = outletAt(node, 0);
    let message: Address;
    try {
      message = deferOrEnter(job, outlet, 0, value, prepare(value, Outlet.copies[outlet] === 1), shareOf(job));
    } catch (error) {
      section(() => {
        failMessage(node, storeReference(value), storeReference(error));
      });
      return false;
    }
    Job.units[job]++;
    if (message === 0) return mayGoOn(job, this.#deadline);
    // The item was not deferred, so this is in a section. End the batch first, as the item may need its booked room.
    endBatch(job);
    holdItem(node, message);
    leave(this.#deadline);
    return false;
  }

  #stop(failure?: { error: unknown }): false {
    this.#hasEnded = true;
    section(() => {
      Input.active[this.#node] = 0;
      if (failure) failMessage(this.#node, 0, storeReference(failure.error));
    });
    return false;
  }
}

export function needsFunctionError(action: string): Error {
  return new TypeError(`Cannot ${action} as its source can be read only once: pass a function that returns the source`);
}
