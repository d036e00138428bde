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
import { followBatch, type Follower, recordElapsed, Wait } from "./waiting.ts";

/** A threaded node has `refs`, and its spec is stored for all threads. The owner has the `bodies` of any node. */
export interface Spec {
  readonly name: string;
  readonly refs?: readonly CodeRef[];
  readonly bodies?: readonly AnyBody[];
  readonly data: unknown;
  readonly environment?: Record<string, string | undefined>;
}

/** A body's promise, and the message that it is for. */
class Answer extends Wait {
  readonly attempt: Attempt;
  readonly message: Address;

  constructor(promise: PromiseLike<unknown>, attempt: Attempt, message: Address) {
    super(promise);
    this.attempt = attempt;
    this.message = message;
  }
}

export class BodyExecutor implements Executor, NodeView, Follower<Answer> {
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
  /** Whether the message may be run again, so that it must never be seen half replaced by its result. */
  readonly #guarded: boolean;
  #body: AnyBody | undefined;
  #importFailure: Error | undefined;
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
    this.#guarded = Body.retries[node] > 0;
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
    return followBatch(job, this.#executeFrom(job, Queue.head[job + Job.messages]), this);
  }

  resume(job: Address, answer: Answer): Answer | undefined {
    const goesOn = this.#record(answer) && mayGoOn(job, this.deadline);
    return this.#executeFrom(job, goesOn ? Link.next[answer.message] : 0);
  }

  detach(job: Address, answer: Answer): void {
    const { attempt } = answer;
    const stopTimer = this.timeoutMs > 0 ? this.#startTimer(attempt) : undefined;
    if (this.current === attempt) this.current = undefined;
    Job.progress[job] = Progress.awaiting;
    answer.onSettled = () => {
      stopTimer?.();
      if (pool !== this.#pool) return attempt.end();
      if (Atomics.compareExchange(Job.settler, job, Settler.undecided, Settler.worker) !== Settler.undecided) {
        attempt.end(true);
        return isMain ? finish(job) : void Atomics.store(Job.settler, job, Settler.watchdogAndEnded);
      }
      if (this.#record(answer)) Job.progress[job] = Progress.finished;
      recordElapsed(job);
      finish(job);
    };
  }

  /** Takes a fresh working copy of `state` if the last has ended. */
  refreshState(): void {
    if (this.#epoch === Body.epoch[this.node]) return;
    const epoch = Body.epoch[this.node];
    this.#stateIsLost = Body.stateLost[this.node] === 1;
    this.state = firstState(this.node);
    this.#epoch = epoch;
  }

  #loadAndExecute(job: Address, deadline: number): Promise<unknown> | void {
    const own = this.#importFailure ? undefined : this.#refs.find(({ module }) => !isImported(module))?.module;
    const module = own ?? (hasNewNeeds() ? locked(nextNeededModule) : undefined);
    if (module !== undefined) {
      section(() => {
        Job.progress[job] = Progress.loading;
        requestStallCheck(StallCheck.owner);
      });
      // If a needed module fails, that is for whoever uses its objects to hear.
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

  /** Runs bodies until one returns a promise. They share a context for as long as nothing could tell them apart by it. */
  #executeFrom(job: Address, first: Address): Answer | undefined {
    const { deadline } = this;
    let attempt: Attempt | undefined;
    try {
      for (let message = first; message !== 0 && startNext(job); message = Link.next[message]) {
        const call = callOf(message);
        if (call !== 0 && Call.failed[call] === 1) continue;
        if (attempt === undefined || call !== 0 || !attempt.isBlank) {
          attempt?.end();
          attempt = this.current = new Attempt(this, job, call);
        }
        if (this.#stateIsLost) throw stateLostError();
        const result = isMain && call !== 0
          ? this.#invokeForCaller(read(message), attempt)
          : this.#invoke(this.#body!, read(message), attempt);
        if (isThenable(result)) return new Answer(result, attempt, message);
        this.#succeed(attempt, message, result);
        if (!mayGoOn(job, deadline)) break;
      }
    } catch (error) {
      this.#fail(attempt!, error);
    }
    attempt?.end();
    this.current = undefined;
  }

  /** A thenable may do its work only when it is awaited, so that begins in the caller's context too. */
  #invokeForCaller(value: unknown, attempt: Attempt): unknown {
    return contextOf(this.node, attempt.call).run(() => {
      const result = this.#invoke(this.#body!, value, attempt);
      return isThenable(result) ? Promise.resolve(result) : result;
    });
  }

  /** False if the body failed. */
  #record({ attempt, message, hasFailed, value }: Answer): boolean {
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
    storeResult(attempt.job, message, this.#returns ? result : undefined, copies, this.#guarded);
  }

  /** Whatever a body throws on being told that its time is up, the failure is the timeout. */
  #fail(attempt: Attempt, error: unknown): void {
    forgiveHolds(attempt);
    const thrown = attempt.hasTimedOut ? timeoutError(this.timeoutMs) : error;
    storeFailure(attempt.job, Progress.threw, thrown, this.threaded);
  }

  /** Aborts the signal on time. The owner, having no supervisor, also gives up by itself on a body that goes on. */
  #startTimer(attempt: Attempt): () => void {
    const giveUp = (): void => {
      if (this.closed) return;
      section(() => jobProtocolOf(attempt.job).abandon!(attempt.job, timeoutError(this.timeoutMs)));
    };
    // The job holds the process open, and must not do so once its graph has given up on it.
    let clear = looseTimeout(() => {
      if (isMain) clear = looseTimeout(giveUp, gracePeriods.afterTimeout);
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
  return stateIn(Body.savedState[node] || Body.pristine[node]);
}

/** A closure's is kept as it is, since it need not be copyable. */
export function stateIn(message: Address): unknown {
  if (message === 0) return undefined;
  const { state } = read(message) as { state: unknown };
  return hasType(message, BlockType.ownerValue) ? replicate(state) : state;
}
