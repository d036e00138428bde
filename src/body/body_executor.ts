/** Runs one node's bodies on one thread. */

import type { BodyProtocol } from "../engine/body_node/protocol.ts";
import { Body } from "../engine/body_node/record.ts";
import { Job, jobProtocolOf, Progress, Settler } from "../engine/jobs.ts";
import { protocolOf } from "../engine/protocol.ts";
import { Call, callOf, Node, Outlet, outletsOf } from "../engine/records.ts";
import { Link } from "../memory/chain.ts";
import { locked } from "../memory/lock.ts";
import { BlockType, hasType } from "../memory/message.ts";
import { Queue } from "../memory/queue.ts";
import { replicate } from "../memory/replica.ts";
import { type Address, wide } from "../memory/struct.ts";
import { read } from "../memory/values.ts";
import { bitOf, importNow, isImported } from "../modules/imports.ts";
import { hasNewNeeds, nextNeededModule } from "../modules/needs.ts";
import { type CodeRef, find } from "../modules/registry.ts";
import { adoptEnvironment } from "../modules/setting.ts";
import { gracePeriods } from "../runtime/grace_periods.ts";
import { looseTimeout } from "../runtime/host.ts";
import { apart } from "../runtime/inlining.ts";
import { isMain } from "../runtime/threads.ts";
import { pool } from "../scheduler/pool.ts";
import { requestStallCheck, StallCheck } from "../scheduler/sleep.ts";
import { thisWorker, Worker } from "../scheduler/worker.ts";
import { contextOf } from "./async_contexts.ts";
import { mayGoOn, startNext } from "./batch.ts";
import { lastTick, tick } from "./clock.ts";
import { type AnyBody, Attempt, isThenable, type NodeView } from "./context.ts";
import { timeoutError } from "./errors.ts";
import type { Executor } from "./executors.ts";
import { forgiveHolds } from "./gateway.ts";
import { type Invocation, invocations } from "./invocations.ts";
import { storeFailure, storeResult } from "./outcome.ts";
import { finish, section } from "./section.ts";
import { type AsyncExecutor, awaitOrDetach, recordElapsed, Wait } from "./waiting.ts";

/** What an executor needs to know of its node. A threaded node's spec is stored in the heap for all threads. */
export interface Spec {
  readonly name: string;
  /** Where to import the bodies from. Only a threaded node has these. */
  readonly refs?: readonly CodeRef[];
  /** The functions themselves. Only the owner's own spec has these. */
  readonly bodies?: readonly AnyBody[];
  readonly data: unknown;
  readonly environment?: Record<string, string | undefined>;
}

/** A promise that a body returned, and the message that the body was given. */
class PendingResult extends Wait {
  readonly attempt: Attempt;
  readonly message: Address;

  constructor(promise: PromiseLike<unknown>, attempt: Attempt, message: Address) {
    super(promise);
    this.attempt = attempt;
    this.message = message;
  }
}

/** Each thread has its own executor for a node, and no other thread touches that object. */
export class BodyExecutor implements Executor, NodeView, AsyncExecutor<PendingResult> {
  readonly name: string;
  readonly node: Address;
  readonly graph: Address;
  readonly outlets: readonly Address[];
  readonly threaded: boolean;
  readonly timeoutMs: number;
  readonly data: unknown;
  bodies: readonly AnyBody[];
  state: unknown;
  closed = false;
  deadline = 0;
  current: Attempt | undefined;

  readonly #invoke: Invocation;
  readonly #returns: boolean;
  readonly #refs: readonly CodeRef[];
  readonly #pool = pool;
  /** Whether a message may be retried, so that its thread must not be stopped halfway through storing the result. */
  readonly #mayRetry: boolean;
  #body: AnyBody | undefined;
  #importFailure: Error | undefined;
  /** The `Body.epoch` at which `state` was copied. */
  #epoch = -1;
  #stateIsLost = false;

  constructor(node: Address, spec: Spec = read(Body.spec[node]) as Spec) {
    const protocol = protocolOf(node) as BodyProtocol;
    this.name = spec.name;
    this.node = node;
    this.graph = Node.graph[node];
    this.outlets = outletsOf(node);
    this.threaded = spec.refs !== undefined;
    this.timeoutMs = Body.timeoutMs[wide(node)];
    this.data = spec.data;
    this.#invoke = invocations.get(protocol)!;
    this.#returns = protocol.rules.returns;
    this.#refs = spec.refs ?? [];
    this.#mayRetry = Body.retries[node] > 0;
    this.bodies = spec.bodies ?? [];
    this.#body = this.bodies[0];
    if (spec.environment && !isMain) adoptEnvironment(spec.environment);
  }

  run(job: Address, deadline: number): Promise<unknown> | void {
    if (this.#body === undefined || hasNewNeeds()) return this.#loadAndExecute(job, deadline);
    try {
      this.refreshState();
    } catch (error) {
      return storeFailure(job, Progress.cannotRun, error, !isMain);
    }
    this.deadline = deadline;
    Job.startedAt[wide(job)] = lastTick;
    return awaitOrDetach(job, this.#executeFrom(job, Queue.head[job + Job.messages]), this);
  }

  resume(job: Address, pending: PendingResult): PendingResult | undefined {
    const goesOn = this.#record(pending) && mayGoOn(job, this.deadline);
    return this.#executeFrom(job, goesOn ? Link.next[pending.message] : 0);
  }

  /**
   * Makes the job an async job: its next commit frees the thread, and the outcome is recorded when the promise settles.
   *
   * On a pool thread, that races with `abandonAsyncJob` in `owner/watchdog.ts`. The outcome is recorded outside the
   * lock, so each side first tries a compare-and-swap of `Job.settler` from `undecided`, and exactly one succeeds:
   *
   * - This thread wins. It records the outcome and commits. The watchdog leaves the outcome alone and treats the job as
   *   a running one, which it can end only by fencing and replacing the thread.
   * - The watchdog wins. It fails a copy of the message and keeps the job allocated, so this thread can still use the
   *   job's address. This thread discards the outcome and stores `watchdogAndEnded`. That must be its last access, as
   *   the watchdog may then free the job.
   *
   * On the owner there is no race, as the watchdog runs on the same thread. There `finish` frees an abandoned job.
   */
  detach(job: Address, pending: PendingResult): void {
    const { attempt } = pending;
    const stopTimer = this.timeoutMs > 0 ? this.#startTimer(attempt) : undefined;
    if (this.current === attempt) this.current = undefined;
    Job.progress[job] = Progress.awaiting;
    pending.onSettled = () => {
      stopTimer?.();
      // The heap that held the job has been discarded.
      if (pool !== this.#pool) return attempt.end();
      if (Atomics.compareExchange(Job.settler, job, Settler.undecided, Settler.worker) !== Settler.undecided) {
        attempt.end(true);
        return isMain ? finish(job) : void Atomics.store(Job.settler, job, Settler.watchdogAndEnded);
      }
      if (this.#record(pending)) Job.progress[job] = Progress.finished;
      recordElapsed(job);
      finish(job);
    };
  }

  /** Takes a fresh working copy of `state` if the node's epoch has changed, which makes the old copy invalid. */
  refreshState(): void {
    if (this.#epoch === Body.epoch[this.node]) return;
    const epoch = Body.epoch[this.node];
    this.#stateIsLost = Body.stateLost[this.node] === 1;
    this.state = firstState(this.node);
    this.#epoch = epoch;
  }

  /**
   * Imports the bodies' modules and those that every thread needs (`modules/needs.ts`), one at a time, and then runs
   * the job. Returns a promise as `Executor.run` does.
   */
  #loadAndExecute(job: Address, deadline: number): Promise<unknown> | void {
    const own = this.#importFailure ? undefined : this.#refs.find(({ module }) => !isImported(module))?.module;
    const module = own ?? (hasNewNeeds() ? locked(nextNeededModule) : undefined);
    if (module !== undefined) {
      section(() => {
        Job.progress[job] = Progress.loading;
        requestStallCheck(StallCheck.owner);
      });
      // Only a failure of the node's own module fails this job. Any other is reported when its objects are used.
      return importNow(module).catch((error) => {
        Atomics.or(Worker.failedImports, thisWorker, bitOf(module));
        this.#importFailure ??= own && error;
      }).then(() => this.#loadAndExecute(job, Infinity) ?? finish(job));
    }
    try {
      const failure = this.#importFailure ?? pool?.supervisor.failure;
      if (failure) throw failure;
      this.bodies = this.#refs.map((ref) => apart(find<AnyBody>(ref)));
      this.#body = this.bodies[0];
    } catch (error) {
      return storeFailure(job, Progress.cannotRun, error, !isMain);
    }
    Job.progress[job] = Progress.finished;
    tick();
    return this.run(job, deadline);
  }

  /**
   * Runs the body on each message from `first` on, until the batch ends or a body returns a promise, which this
   * returns. To save allocations, consecutive messages share an `Attempt` while it `isReusable`.
   */
  #executeFrom(job: Address, first: Address): PendingResult | undefined {
    const { deadline } = this;
    let attempt: Attempt | undefined;
    try {
      for (let message = first; message !== 0 && startNext(job); message = Link.next[message]) {
        const call = callOf(message);
        if (call !== 0 && Call.failed[call] === 1) continue;
        if (attempt === undefined || call !== 0 || !attempt.isReusable) {
          attempt?.end();
          attempt = this.current = new Attempt(this, job, call);
        }
        if (this.#stateIsLost) throw stateLostError();
        const result = isMain && call !== 0
          ? this.#invokeForCaller(read(message), attempt)
          : this.#invoke(this.#body!, read(message), attempt);
        if (isThenable(result)) return new PendingResult(result, attempt, message);
        this.#succeed(attempt, message, result);
        if (!mayGoOn(job, deadline)) break;
      }
    } catch (error) {
      this.#fail(attempt!, error);
    }
    attempt?.end();
    this.current = undefined;
  }

  /**
   * Calls the body in the async context of the call. A thenable may start its work only in `then`, so it is wrapped in
   * a promise within that context too.
   */
  #invokeForCaller(value: unknown, attempt: Attempt): unknown {
    return contextOf(this.node, attempt.call).run(() => {
      const result = this.#invoke(this.#body!, value, attempt);
      return isThenable(result) ? Promise.resolve(result) : result;
    });
  }

  /** Stores a settled promise's outcome in the job, and ends the attempt. Returns whether the body succeeded. */
  #record({ attempt, message, hasFailed, value }: PendingResult): boolean {
    try {
      if (hasFailed) throw value;
      this.#succeed(attempt, message, value);
      return true;
    } catch (error) {
      this.#fail(attempt, error);
      return false;
    } finally {
      attempt.end();
    }
  }

  #succeed(attempt: Attempt, message: Address, result: unknown): void {
    if (this.timeoutMs !== 0 && attempt.hasTimedOut) throw timeoutError(this.timeoutMs);
    const copies = this.#returns && (this.threaded || Outlet.copies[this.outlets[0]] === 1);
    storeResult(attempt.job, message, this.#returns ? result : undefined, copies, this.#mayRetry);
  }

  /** Stores a failure in the job. After a timeout, the failure is the timeout, whatever the body threw. */
  #fail(attempt: Attempt, error: unknown): void {
    forgiveHolds(attempt);
    const thrown = attempt.hasTimedOut ? timeoutError(this.timeoutMs) : error;
    storeFailure(attempt.job, Progress.threw, thrown, this.threaded);
  }

  /**
   * Aborts the attempt's signal at its timeout, and returns a function that cancels the timer. The watchdog times only
   * pool threads, so on the owner this also abandons a body that is still running after the grace period.
   */
  #startTimer(attempt: Attempt): () => void {
    const abandon = (): void => {
      if (this.closed) return;
      section(() => jobProtocolOf(attempt.job).abandon!(attempt.job, timeoutError(this.timeoutMs)));
    };
    // The timers must not keep the process alive: the job does that, and only until it is abandoned.
    let clear = looseTimeout(() => {
      if (isMain) clear = looseTimeout(abandon, gracePeriods.afterTimeout);
      attempt.expire();
    }, Math.max(0, attempt.timeLeft));
    return () => clear();
  }
}

export function stateLostError(): Error {
  return new Error("Its state was lost with the thread that held it: call reset({ bodies: true }) to start afresh");
}

/** A fresh copy of the `state` that the node's next thread starts from. */
export function firstState(node: Address): unknown {
  return stateIn(Body.savedState[node] || Body.initialState[node]);
}

/**
 * Returns a fresh copy of the `state` in a message. A closure's state need not be encodable, so it is kept on the owner
 * and copied with `replicate`.
 */
export function stateIn(message: Address): unknown {
  if (message === 0) return undefined;
  const { state } = read(message) as { state: unknown };
  return hasType(message, BlockType.ownerValue) ? replicate(state) : state;
}
