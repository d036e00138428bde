/** Runs one node's bodies on one thread, outside the lock. */

import { timeoutError } from "../owner/errors.ts";
import { TIMEOUT_GRACE_MS } from "../owner/recovery.ts";
import { Job, jobProtocolOf, Stage, startNext } from "../engine/jobs.ts";
import { Call, Node, Outlet, outletsOf } from "../engine/records.ts";
import { lastTick, type Runner, tick } from "./runners.ts";
import { finish, runInline, section } from "./section.ts";
import { Link } from "../memory/chain.ts";
import { Message } from "../memory/message.ts";
import { Queue } from "../memory/queue.ts";
import { type Address, wide } from "../memory/struct.ts";
import { read } from "../memory/values.ts";
import { letProcessExitDespite, nextTurn } from "../runtime/host.ts";
import { engine } from "../scheduler/pool.ts";
import { type CodeRef, find, load } from "../scheduler/registry.ts";
import { isMain } from "../scheduler/seat.ts";
import { Attempt, type Site } from "./context.ts";
import { BATCH_MS } from "../engine/body_node/finishing.ts";
import { storeFailure, storeResult } from "./outcome.ts";
import { type AnyBody, Body } from "../engine/body_node/record.ts";
import type { Rules } from "../engine/body_node/starting.ts";

/** What tells one kind of node with a body from another. */
export interface BodyKind extends Rules {
  readonly kind: string;
  invoke(body: AnyBody, message: unknown, attempt: Attempt): unknown;
}

/** A threaded node has a `ref`, and its spec is stored for all threads. A closure node has its `body`. */
export interface Spec {
  readonly name: string;
  readonly ref?: CodeRef;
  readonly body?: AnyBody;
  readonly data: unknown;
  readonly timeoutMs: number;
}

const OVERRUN_MS = 4 * BATCH_MS;
/** A batch reads the clock after its second body, and then after every sixteenth. */
const CLOCK_MASK = 15;

export class BodyRunner implements Runner, Site {
  readonly name: string;
  readonly node: Address;
  readonly graph: Address;
  readonly outlets: readonly Address[];
  readonly threaded: boolean;
  readonly timeoutMs: number;
  readonly data: unknown;
  state: unknown;
  closed = false;

  readonly #kind: BodyKind;
  readonly #ref: CodeRef | undefined;
  readonly #engine = engine;
  /** Whether the message may be run again, so that it must never be seen half replaced by its result. */
  readonly #guarded: boolean;
  #body: AnyBody | undefined;
  #epoch = -1;
  #stateIsLost = false;

  constructor(node: Address, kind: BodyKind, spec: Spec) {
    this.name = spec.name;
    this.node = node;
    this.graph = Node.graph[node];
    this.outlets = outletsOf(node);
    this.threaded = spec.ref !== undefined;
    this.timeoutMs = spec.timeoutMs;
    this.data = spec.data;
    this.#kind = kind;
    this.#ref = spec.ref;
    this.#guarded = Body.retries[node] > 0;
    this.#body = spec.body;
  }

  run(job: Address): Promise<unknown> | void {
    if (this.#body === undefined) return this.#loadAndRun(job);
    this.refreshState();
    const start = Job.startedAt[wide(job)] = lastTick;
    Job.timeoutMs[wide(job)] = this.timeoutMs;
    const last = this.#runBatch(job, start);
    Job.elapsedMs[wide(job)] = tick() - start;
    if (Job.stage[job] !== Stage.awaiting) last?.end();
    else if (!isMain) return letRun(last!);
  }

  /** Takes a fresh working copy of `state` if the last has ended. */
  refreshState(): void {
    if (this.#epoch === Body.epoch[this.node]) return;
    this.#epoch = Body.epoch[this.node];
    this.#stateIsLost = Body.stateLost[this.node] === 1;
    this.state = pristineState(this.node);
  }

  #loadAndRun(job: Address): Promise<unknown> | void {
    const loading = load(this.#ref!);
    if (loading !== undefined) {
      Job.stage[job] = Stage.loading;
      return loading.then(() => runInline([job]));
    }
    try {
      if (engine?.supervisor.failure) throw engine.supervisor.failure;
      this.#body = find<AnyBody>(this.#ref!);
    } catch (error) {
      return storeFailure(job, Stage.cannotRun, error, !isMain);
    }
    Job.stage[job] = Stage.finished;
    tick();
    return this.run(job);
  }

  /** Returns the context of the last body. Bodies share one for as long as nothing could tell them apart by it. */
  #runBatch(job: Address, start: number): Attempt | undefined {
    let attempt: Attempt | undefined;
    let message = Queue.head[job + Job.messages];
    try {
      for (let count = 1; message !== 0 && startNext(job); count++) {
        const call = Message.call[message];
        if (attempt === undefined || call !== 0 || !attempt.isBlank) {
          attempt?.end();
          attempt = new Attempt(this, job, call);
        }
        if (call === 0 || Call.failed[call] === 0) {
          if (this.#stateIsLost) throw stateLostError();
          const result = this.#kind.invoke(this.#body!, read(message), attempt);
          if (isThenable(result)) return this.#await(attempt, message, result);
          if (!this.#succeed(attempt, message, result)) break;
        }
        if ((count & CLOCK_MASK) === 2 && tick() - start > OVERRUN_MS) break;
        message = Link.next[message];
      }
    } catch (error) {
      this.#fail(attempt!, error);
    }
    return attempt;
  }

  /** False if the batch must end here. */
  #succeed(attempt: Attempt, message: Address, result: unknown): boolean {
    if (this.timeoutMs !== 0 && attempt.hasTimedOut) throw timeoutError(this.timeoutMs);
    if (!this.#kind.returns) return storeResult(attempt.job, message, undefined, false, this.#guarded);
    const copies = this.threaded || Outlet.copies[this.outlets[0]] === 1;
    return storeResult(attempt.job, message, result, copies, this.#guarded);
  }

  /** Whatever a body throws on being told that its time is up, the failure is the timeout. */
  #fail(attempt: Attempt, error: unknown): void {
    const thrown = attempt.hasTimedOut ? timeoutError(this.timeoutMs) : error;
    storeFailure(attempt.job, Stage.threw, thrown, this.threaded);
  }

  #await(attempt: Attempt, message: Address, promise: PromiseLike<unknown>): Attempt {
    const { job } = attempt;
    const stopTimer = this.timeoutMs > 0 ? this.#startTimer(attempt) : undefined;
    const settle = (record: (outcome: unknown) => void) => (outcome: unknown): void => {
      stopTimer?.();
      if (engine !== this.#engine) return attempt.end();
      try {
        record(outcome);
        if (Job.stage[job] === Stage.awaiting) Job.stage[job] = Stage.finished;
      } catch (error) {
        this.#fail(attempt, error);
      }
      attempt.end();
      Job.elapsedMs[wide(job)] = tick() - Job.startedAt[wide(job)];
      finish(job);
    };
    Promise.resolve(promise).then(
      settle((result) => this.#succeed(attempt, message, result)),
      settle((error) => this.#fail(attempt, error)),
    );
    Job.stage[job] = Stage.awaiting;
    return attempt;
  }

  /** Aborts the signal on time. The owner, having no supervisor, also gives up by itself on a body that goes on. */
  #startTimer(attempt: Attempt): () => void {
    const giveUp = (): void => {
      if (this.closed) return;
      section(() => jobProtocolOf(attempt.job).writeOff!(attempt.job, timeoutError(this.timeoutMs)));
    };
    let timer = setTimeout(() => {
      if (isMain) timer = setTimeout(giveUp, TIMEOUT_GRACE_MS);
      attempt.expire();
    }, Math.max(0, attempt.timeLeft));
    // The job holds the process open, and must not do so once its graph has given up on it.
    if (isMain) letProcessExitDespite(timer);
    return () => clearTimeout(timer);
  }
}

export function stateLostError(): Error {
  return new Error("Its state was lost with the thread that held it: call reset({ bodies: true }) to start afresh");
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === "object" && value !== null && typeof (value as PromiseLike<unknown>).then === "function";
}

/**
 * An async body has barely begun when it returns its promise. A thread that claimed on at once would hoard them all,
 * so it first lets this one run as far as it can.
 */
async function letRun(flight: Attempt): Promise<void> {
  for (let ticks = 0; ticks < 4 && !flight.isOver; ticks++) await undefined;
  if (!flight.isOver) await nextTurn();
}

/** A fresh copy of the `state` option. */
export function pristineState(node: Address): unknown {
  return Body.pristine[node] === 0 ? undefined : (read(Body.pristine[node]) as { state: unknown }).state;
}
