/** A promise in the middle of a run. Many settle within a few microtasks, and need not end the run. */

import { Job, Progress } from "../engine/jobs.ts";
import { Node } from "../engine/records.ts";
import { type Address, wide } from "../memory/struct.ts";
import { nextTurn } from "../runtime/host.ts";
import { isMain } from "../runtime/threads.ts";
import { pool } from "../scheduler/pool.ts";
import { tick } from "./clock.ts";
import { finish } from "./section.ts";

/** How many microtasks a run lingers for a promise. An `await` of something that is ready takes one to three. */
const PATIENCE = 16;

export class Wait {
  hasSettled = false;
  hasFailed = false;
  value: unknown;
  /** Set once the run has stopped lingering. */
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

/** A runner whose runs can meet promises. */
export interface Follower<W extends Wait> {
  /** Records the outcome, and goes on with the run up to its next promise. */
  resume(job: Address, wait: W): W | undefined;
  /** Ends the run, and leaves the job to be finished once the promise settles. */
  detach(job: Address, wait: W): void;
}

/** Does for a runner's `run` what is left once it has got as far as it can at once. */
export function followBatch<W extends Wait>(
  job: Address,
  wait: W | undefined,
  follower: Follower<W>,
): Promise<void> | void {
  // The owner has no time to spend on a node whose promises have been slow.
  if (wait !== undefined && Job.inline[job] === 0 && (!isMain || Node.batchLimit[Job.node[job]] > 1)) {
    return awaitBriefly(job, wait, follower);
  }
  if (wait !== undefined) follower.detach(job, wait);
  recordElapsed(job);
}

export function recordElapsed(job: Address): void {
  Job.elapsedMs[wide(job)] = tick() - Job.startedAt[wide(job)];
}

async function awaitBriefly<W extends Wait>(job: Address, wait: W | undefined, follower: Follower<W>): Promise<void> {
  const startedIn = pool;
  while (wait !== undefined) {
    Job.progress[job] = Progress.awaitingBriefly;
    for (let ticks = 0; ticks < PATIENCE && !wait.hasSettled; ticks++) await undefined;
    if (pool !== startedIn) return;
    if (!wait.hasSettled) break;
    Job.progress[job] = Progress.finished;
    wait = follower.resume(job, wait);
  }
  if (wait !== undefined) follower.detach(job, wait);
  recordElapsed(job);
  finish(job);
  // The body has barely begun. A thread that claimed on at once would hoard them all.
  if (wait !== undefined && !isMain) await nextTurn();
}
