/** Runs one node's bodies on one thread, outside the lock. */

import { BATCH_MS } from "../engine/body_node/finishing.ts";
import type { BodyProtocol } from "../engine/body_node/protocol.ts";
import { Body } from "../engine/body_node/record.ts";
import { Job, jobProtocolOf, Progress, startNext } from "../engine/jobs.ts";
import { protocolOf } from "../engine/protocol.ts";
import { Call, Node, Outlet, outletsOf } from "../engine/records.ts";
import { Link } from "../memory/chain.ts";
import { Message } from "../memory/message.ts";
import { Queue } from "../memory/queue.ts";
import { type Address, wide } from "../memory/struct.ts";
import { read } from "../memory/values.ts";
import { letProcessExitDespite, nextTurn } from "../runtime/host.ts";
import { pool } from "../scheduler/pool.ts";
import { type CodeRef, find, load } from "../scheduler/registry.ts";
import { isMain } from "../scheduler/seat.ts";
import { type AnyBody, Attempt, isThenable, type Site } from "./context.ts";
import { TIMEOUT_GRACE_MS, timeoutError } from "./errors.ts";
import { type Invocation, invocations } from "./invocations.ts";
import { storeFailure, storeResult } from "./outcome.ts";
import { lastTick, type Runner, tick } from "./runners.ts";
import { finish, runInline, section } from "./section.ts";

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

  readonly #invoke: Invocation;
  readonly #returns: boolean;
  readonly #ref: CodeRef | undefined;
  readonly #pool = pool;
  /** Whether the message may be run again, so that it must never be seen half replaced by its result. */
  readonly #guarded: boolean;
  #body: AnyBody | undefined;
  #epoch = -1;
  #stateIsLost = false;

  constructor(node: Address, spec: Spec = read(Body.spec[node]) as Spec) {
    const protocol = protocolOf(node) as BodyProtocol;
    this.name = spec.name;
    this.node = node;
    this.graph = Node.graph[node];
    this.outlets = outletsOf(node);
    this.threaded = spec.ref !== undefined;
    this.timeoutMs = spec.timeoutMs;
    this.data = spec.data;
    this.#invoke = invocations.get(protocol)!;
    this.#returns = protocol.rules.returns;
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
    if (Job.progress[job] !== Progress.awaiting) last?.end();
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
      Job.progress[job] = Progress.loading;
      return loading.then(() => runInline([job]));
    }
    try {
      if (pool?.supervisor.failure) throw pool.supervisor.failure;
      this.#body = find<AnyBody>(this.#ref!);
    } catch (error) {
      return storeFailure(job, Progress.cannotRun, error, !isMain);
    }
    Job.progress[job] = Progress.finished;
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
          const result = this.#invoke(this.#body!, read(message), attempt);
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
    if (!this.#returns) return storeResult(attempt.job, message, undefined, false, this.#guarded);
    const copies = this.threaded || Outlet.copies[this.outlets[0]] === 1;
    return storeResult(attempt.job, message, result, copies, this.#guarded);
  }

  /** Whatever a body throws on being told that its time is up, the failure is the timeout. */
  #fail(attempt: Attempt, error: unknown): void {
    const thrown = attempt.hasTimedOut ? timeoutError(this.timeoutMs) : error;
    storeFailure(attempt.job, Progress.threw, thrown, this.threaded);
  }

  #await(attempt: Attempt, message: Address, promise: PromiseLike<unknown>): Attempt {
    const { job } = attempt;
    const stopTimer = this.timeoutMs > 0 ? this.#startTimer(attempt) : undefined;
    const settle = (record: (outcome: unknown) => void) => (outcome: unknown): void => {
      stopTimer?.();
      if (pool !== this.#pool) return attempt.end();
      try {
        record(outcome);
        if (Job.progress[job] === Progress.awaiting) Job.progress[job] = Progress.finished;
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
    Job.progress[job] = Progress.awaiting;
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
