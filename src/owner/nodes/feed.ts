/** Reading an input node's source. Owner only. */

import { lastTick, type Runner, tick } from "../../body/runners.ts";
import { enterWith, finish, leave, section } from "../../body/section.ts";
import { touch } from "../../engine/activity.ts";
import { Job, Progress } from "../../engine/jobs.ts";
import { hold } from "../../engine/kinds/holder.ts";
import { Input, mayRead } from "../../engine/kinds/input.ts";
import { failMessage } from "../../engine/notices.ts";
import { GraphRecord, Node, Outlet, outletAt } from "../../engine/records.ts";
import { settle } from "../../engine/settling.ts";
import { Share } from "../../memory/heap.ts";
import { type Address, wide } from "../../memory/struct.ts";
import { prepare, storeReference } from "../../memory/values.ts";
import { closeUnread, openSource, type Source, type SourceReader } from "../../runtime/source.ts";
import type { GraphCore } from "../core.ts";
import type { OwnerPart, Vertex } from "../vertex.ts";

/** How long the owner reads before its other nodes get a turn. */
const READ_MS = 0.2;
/** It reads the clock after the first item, and then after every sixteenth. */
const CLOCK_MASK = 15;

export class Feed implements Runner, OwnerPart {
  closed = false;
  readonly #vertex: Vertex<GraphCore>;
  readonly #node: Address;
  readonly #source: Source<unknown>;
  #reader: SourceReader<unknown> | undefined;
  #wasActivated = false;
  #hasEnded = false;
  #restartWasAsked = false;
  /** The job that awaits an item. */
  #waiting: { readonly job: Address } | undefined;

  constructor(vertex: Vertex<GraphCore>, source: Source<unknown>) {
    this.#vertex = vertex;
    this.#node = vertex.address;
    this.#source = source;
  }

  activate(): void {
    const { graph, name } = this.#vertex;
    graph.assertOpen(`activate node "${name}"`);
    if (this.#restartWasAsked) throw needsFunctionError(`restart node "${name}"`);
    if (this.#hasEnded) return;
    this.#wasActivated = true;
    section(() => {
      Input.active[this.#node] = 1;
      touch(this.#node);
    });
  }

  run(job: Address): void {
    const start = Job.startedAt[wide(job)] = lastTick;
    try {
      this.#reader ??= openSource(this.#source);
      for (let count = 1;; count++) {
        const next = this.#reader.next();
        if ("then" in next) return this.#await(job, next);
        if (!this.#deliver(next) || ((count & CLOCK_MASK) === 1 && tick() - start > READ_MS)) return;
      }
    } catch (error) {
      this.#stop({ error });
    } finally {
      Job.elapsedMs[wide(job)] = tick() - start;
    }
  }

  /** A read that is under way is not waited for. */
  cancel(): void {
    if (this.#reader !== undefined && !this.#hasEnded) {
      this.#hasEnded = true;
      this.#reader.close();
    }
    this.#stopWaiting();
  }

  /** A cancellation leaves a source that was never read as it is, since it could be read after a reset. */
  end(): void {
    if (this.#wasActivated && this.#reader === undefined && !this.#hasEnded) closeUnread(this.#source);
  }

  restoreBody(): void {
    if (typeof this.#source !== "function") {
      this.#restartWasAsked = this.#hasEnded;
    } else {
      this.#reader = undefined;
      this.#hasEnded = false;
    }
  }

  #await(job: Address, next: Promise<IteratorResult<unknown>>): void {
    const waiting = this.#waiting = { job };
    const settle = (handle: (outcome: never) => unknown) => (outcome: unknown): void => {
      if (this.#waiting !== waiting || this.closed) return;
      try {
        handle(outcome as never);
      } catch (error) {
        this.#stop({ error });
      }
      this.#stopWaiting();
    };
    Job.progress[job] = Progress.awaiting;
    Promise.resolve(next).then(settle((item) => this.#deliver(item)), settle((error) => this.#stop({ error })));
  }

  #stopWaiting(): void {
    if (this.#waiting === undefined) return;
    const { job } = this.#waiting;
    this.#waiting = undefined;
    Job.progress[job] = Progress.finished;
    Job.elapsedMs[wide(job)] = tick() - Job.startedAt[wide(job)];
    finish(job);
  }

  /** Returns whether to read on. An item that cannot be stored fails alone. */
  #deliver({ done, value }: IteratorResult<unknown>): boolean {
    const node = this.#node;
    if (done) return this.#stop();
    try {
      hold(node, enterWith(value, prepare(value, Outlet.copies[outletAt(node, 0)] === 1), Share.input));
    } catch (error) {
      section(() => failMessage(node, storeReference(value), storeReference(error)));
      return false;
    }
    Node.received[wide(node)]++;
    GraphRecord.puts[Node.graph[node]]++;
    Input.demanded[node] = 0;
    settle();
    const readsOn = mayRead(node);
    leave();
    return readsOn;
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
