/** Reading an input node's source. Owner only. */

import { lastTick } from "../../body/clock.ts";
import { cancelledError } from "../../body/errors.ts";
import { deferOrEnter, mayGoOn, shareOf, startNext } from "../../body/batch.ts";
import type { Executor } from "../../body/executors.ts";
import { finish, leave, section } from "../../body/section.ts";
import { followBatch, type Follower, recordElapsed, Wait } from "../../body/waiting.ts";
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

export class Feed implements Executor, OwnerHooks, Follower<Wait> {
  closed = false;
  /** Whether an item that cannot be stored ends the reading, rather than fail alone. */
  isStrict = false;
  readonly #vertex: Vertex<GraphCore>;
  readonly #node: Address;
  readonly #source: Source<unknown>;
  #reader: SourceReader<unknown> | undefined;
  #closer: AbortController | undefined;
  #wasActivated = false;
  #hasEnded = false;
  #restartWasAsked = false;
  /** The flight that awaits an item, and its promise. */
  #waiting = 0;
  #wait: Wait | undefined;
  #deadline = 0;

  constructor(vertex: Vertex<GraphCore>, source: Source<unknown>) {
    this.#vertex = vertex;
    this.#node = vertex.address;
    this.#source = source;
  }

  get signal(): AbortSignal {
    return (this.#closer ??= new AbortController()).signal;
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
    return followBatch(job, this.#read(job), this);
  }

  resume(job: Address, wait: Wait): Wait | undefined {
    return this.#receive(job, wait) ? this.#read(job) : undefined;
  }

  detach(job: Address, wait: Wait): void {
    Job.progress[job] = Progress.awaiting;
    this.#waiting = job;
    this.#wait = wait;
    wait.onSettled = () => {
      if (this.#wait !== wait || this.closed) return;
      this.#receive(job, wait);
      this.#stopWaiting();
    };
  }

  /** A read that is under way is not waited for. */
  cancel(): void {
    this.#abort();
    if (this.#reader !== undefined && !this.#hasEnded) {
      this.#hasEnded = true;
      this.#reader.close();
    }
    this.#stopWaiting();
  }

  /** A cancellation leaves a source that was never read as it is, since it could be read after a reset. */
  end(): void {
    this.#abort();
    if (this.#wasActivated && this.#reader === undefined && !this.#hasEnded) closeUnread(this.#source);
  }

  clear(): void {
    this.#closer = undefined;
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
    (this.#closer ??= new AbortController()).abort(cancelledError(this.#vertex.graph.name));
  }

  /** Reads until the run ends, or the source returns a promise. */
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
    Job.progress[this.#waiting] = Progress.finished;
    recordElapsed(this.#waiting);
    finish(this.#waiting);
  }

  /** Returns whether to read on. */
  #deliver(job: Address, { done, value }: IteratorResult<unknown>): boolean {
    if (done) return this.#stop();
    const node = this.#node;
    const outlet = outletAt(node, 0);
    let message: Address;
    try {
      message = deferOrEnter(job, outlet, 0, value, prepare(value, Outlet.copies[outlet] === 1), shareOf(job));
    } catch (error) {
      section(() => {
        if (this.isStrict) Input.active[node] = 0;
        failMessage(node, storeReference(value), storeReference(error));
      });
      return false;
    }
    Job.units[job]++;
    if (message === 0) return mayGoOn(job, this.#deadline);
    // The room that the run was promised is what this item may need.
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
