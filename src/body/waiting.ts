/** Promises in the middle of a batch. Many settle within a few microtasks, and need not end the batch. */

import { Job, Progress } from "../engine/jobs.ts";
import { Node } from "../engine/records.ts";
import { type Address, wide } from "../memory/struct.ts";
import { nextTurn } from "../runtime/host.ts";
import { isMain } from "../runtime/threads.ts";
import { pool } from "../scheduler/pool.ts";
import { tick } from "./clock.ts";
import { finish } from "./section.ts";

/** How many microtasks a batch waits for a promise. An `await` of something that is ready takes one to three. */
const MAX_MICROTASKS = 16;

/** A promise whose outcome can be read synchronously. */
export class Wait {
  hasSettled = false;
  hasFailed = false;
  value: unknown;
  /** Set by `detach`, once the batch has stopped waiting. */
  onSettled: (() => void) | undefined;

  constructor(promise: PromiseLike<unknown>) {
    Promise.resolve(promise).then((value) => this.#settle(value, false), (error) => this.#settle(error, true));
  }

  #settle(value: unknown, hasFailed: boolean): void {
    this.hasSettled = true;
    this.hasFailed = hasFailed;
    this.value = value;
    this.onSettled?.();
  }
}

/** An executor whose batches may have to wait for promises. */
export interface AsyncExecutor<W extends Wait> {
  /** Records the outcome and continues the batch. Returns its next promise, or `undefined` if the batch is over. */
  resume(job: Address, wait: W): W | undefined;
  /** Ends the batch, and arranges for the job to be finished when the promise settles. */
  detach(job: Address, wait: W): void;
}

/**
 * The end of an executor's `run`. `wait` is the promise at which the batch has stopped, if any: this awaits it briefly,
 * or detaches the job at once. Returns as `Executor.run` does.
 */
export function awaitOrDetach<W extends Wait>(
  job: Address,
  wait: W | undefined,
  executor: AsyncExecutor<W>,
): Promise<void> | void {
  // The owner does not wait for a node whose batches have shrunk to one message, as its promises have been slow.
  const mayBeQuick = !isMain || Node.batchLimit[Job.node[job]] > 1 || Job.input[job] !== 0;
  if (wait !== undefined && Job.inline[job] === 0 && mayBeQuick) {
    return awaitBriefly(job, wait, executor);
  }
  if (wait !== undefined) executor.detach(job, wait);
  recordElapsed(job);
}

export function recordElapsed(job: Address): void {
  Job.elapsedMs[wide(job)] = tick() - Job.startedAt[wide(job)];
}

/** Continues the batch for as long as each promise settles within `MAX_MICROTASKS`, and then commits the job. */
async function awaitBriefly<W extends Wait>(
  job: Address,
  wait: W | undefined,
  executor: AsyncExecutor<W>,
): Promise<void> {
  const startedIn = pool;
  while (wait !== undefined) {
    Job.progress[job] = Progress.awaitingBriefly;
    // A piece has one promise for all its bodies, so its wait starts afresh whenever one of those has settled.
    for (let seen = -1; seen !== Job.resumptions[job] && !wait.hasSettled && pool === startedIn;) {
      seen = Job.resumptions[job];
      for (let ticks = 0; ticks < MAX_MICROTASKS && !wait.hasSettled; ticks++) await undefined;
    }
    // The heap that held the job may have been discarded meanwhile.
    if (pool !== startedIn) return;
    if (!wait.hasSettled) break;
    Job.progress[job] = Progress.finished;
    wait = executor.resume(job, wait);
  }
  if (wait !== undefined) executor.detach(job, wait);
  recordElapsed(job);
  finish(job);
  // Starting an async body takes almost no time. Yield, or this thread would claim them all before any other could.
  if (wait !== undefined && !isMain) await nextTurn();
}
