/** The context that a body is called with. Only the thread that runs the body touches it. */

import { Body } from "../engine/body_node/record.ts";
import { Job, Settler } from "../engine/jobs.ts";
import { failCall } from "../engine/lineage.ts";
import { cancelGraph } from "../engine/notices.ts";
import { Call, GraphRecord } from "../engine/records.ts";
import type { Address } from "../memory/struct.ts";
import { now } from "../runtime/host.ts";
import { timeoutError } from "./errors.ts";
import { section } from "./section.ts";
import { SignalWatch } from "./signals.ts";

/** The last argument of every body. */
export interface BodyContext<Data = unknown, State = unknown> {
  /** The node's `data` option. Treat it as read-only: each thread has its own copy. */
  readonly data: Data;
  /** The working copy of the node's `state` option. Change it, or assign to it. */
  state: State;
  /**
   * Aborts when the graph is cancelled, the message's call fails, or the node's `timeout` passes. `aborted` is current
   * even in a busy loop.
   */
  readonly signal: AbortSignal;
  /** Cancels the graph. In `run` or a flow, it cancels only that. */
  readonly cancel: () => void;
}

/** A node, as the bodies on one thread see it. */
export interface NodeView {
  readonly name: string;
  readonly node: Address;
  readonly graph: Address;
  readonly outlets: readonly Address[];
  readonly threaded: boolean;
  readonly timeoutMs: number;
  readonly closed: boolean;
  /** The node's body. A flow's node has one body for each of its steps. */
  readonly bodies: readonly AnyBody[];
  readonly data: unknown;
  state: unknown;
  /** When the node's latest batch on this thread must end. */
  readonly deadline: number;
  /** The attempt that is running as part of a batch, if any. An async job's attempt is not current. */
  readonly current: Attempt | undefined;
}

/** One invocation of a body, or several in a row while it `isReusable`. */
export class Attempt implements BodyContext {
  readonly view: NodeView;
  /** May be freed once the attempt is over. */
  readonly job: Address;
  /** The message's call, or 0. May be freed and reused once the attempt is over: `#generation` detects that. */
  readonly call: Address;
  isOver = false;
  /** How many wait reservations the body's gateway has made and not released. */
  reservations = 0;
  /** How many of those were released for the body when it threw: see `forgiveHolds`. */
  forgiven = 0;
  #wasAbandoned = false;
  readonly #generation: number;
  readonly #resets: number;
  readonly #deadline: number;
  #watch: SignalWatch | undefined;
  #hasTimedOut = false;

  constructor(view: NodeView, job: Address, call: Address) {
    this.view = view;
    this.job = job;
    this.call = call;
    this.#generation = call === 0 ? 0 : Call.generation[call];
    this.#resets = GraphRecord.resets[view.graph];
    this.#deadline = view.timeoutMs === 0 ? 0 : now() + view.timeoutMs;
  }

  get data(): unknown {
    return this.view.data;
  }

  get state(): unknown {
    return this.view.state;
  }

  set state(state: unknown) {
    this.view.state = state;
  }

  get signal(): AbortSignal {
    if (this.#watch === undefined) {
      this.#watch = new SignalWatch(
        this.call === 0 ? [this.view.graph, this.view.node] : [this.view.graph, this.call],
        () => this.#reasonToStop(),
      );
      this.#endWatchIfDone();
    }
    return this.#watch.signal;
  }

  get cancel(): () => void {
    return () => {
      if (this.view.closed) return;
      section(() => {
        if (!this.view.closed) cancelGraph(this.view.graph);
      });
    };
  }

  /** Fails the message's call, and leaves the graph alone. */
  cancelCall(): void {
    const { view, call } = this;
    if (view.closed) return;
    section(() => {
      if (view.closed || Call.generation[call] !== this.#generation || Call.failed[call] === 1) return;
      failCall(call);
    });
  }

  /** Whether the attempt holds nothing specific to one message, and so can be reused for the next. */
  get isReusable(): boolean {
    return this.call === 0 && this.#deadline === 0 && this.#watch === undefined && this.reservations === 0;
  }

  get hasTimedOut(): boolean {
    return this.#deadline !== 0 && (this.#hasTimedOut || now() > this.#deadline);
  }

  /** Milliseconds until the timeout. */
  get timeLeft(): number {
    return this.#deadline - now();
  }

  /** Marks the attempt as timed out, and aborts its signal. A timer may fire just before the clock agrees. */
  expire(): void {
    this.#hasTimedOut = true;
    this.#watch?.poll();
  }

  /** Whether the owner has abandoned the body, while its thread lives on. In a section. */
  get isAbandoned(): boolean {
    return this.isOver ? this.#wasAbandoned : Job.settler[this.job] === Settler.watchdog;
  }

  end(wasAbandoned = false): void {
    this.isOver = true;
    this.#wasAbandoned = wasAbandoned;
    if (this.#watch !== undefined) this.#endWatchIfDone();
  }

  /** Counts a reservation or a release. The signal stays live while any is open, so that outside work can abort. */
  countReservation(change: 1 | -1): void {
    this.reservations += change;
    this.#endWatchIfDone();
  }

  #endWatchIfDone(): void {
    if (this.isOver && this.reservations <= 0) this.#watch?.end();
  }

  #reasonToStop(): Error | undefined {
    const { view, call } = this;
    if (this.hasTimedOut && (!this.isOver || this.#hasTimedOut)) return timeoutError(view.timeoutMs);
    if (
      view.closed || Atomics.load(GraphRecord.cancelled, view.graph) === 1 ||
      GraphRecord.resets[view.graph] !== this.#resets
    ) {
      return abortError("The graph was cancelled");
    }
    if (Atomics.load(Body.isStopped, view.node) === 1) return abortError("The job was stopped");
    const hasFailed = call !== 0 && Atomics.load(Call.failed, call) === 1 && Call.generation[call] === this.#generation;
    return hasFailed ? abortError("The call failed") : undefined;
  }
}

function abortError(message: string): Error {
  return new DOMException(message, "AbortError");
}

export type AnyBody = (...args: unknown[]) => unknown;

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === "object" && value !== null && typeof (value as PromiseLike<unknown>).then === "function";
}
