/**
 * The watchdog: abandons bodies that outlast a timeout, an aborted call's grace or a `close`. Owner only.
 *
 * A running body can be stopped only by ending its thread. So if the body is blocking a pool thread, that thread is
 * replaced at once. An async job also fails at once, but its body goes on as an abandoned job, and the thread retires:
 * it finishes its other work and saves its nodes' `state`, and only then is replaced.
 */

import { timeoutError } from "../body/errors.ts";
import { section } from "../body/section.ts";
import { preempt, runningCall } from "../engine/batches.ts";
import { isOverdue, overdueAsyncJobs, stopClock } from "../engine/body_node/clocks.ts";
import { hasStoredAll, modulesOf } from "../engine/body_node/finishing.ts";
import { loseState } from "../engine/body_node/pinning.ts";
import { Body } from "../engine/body_node/record.ts";
import { releaseHolds } from "../engine/holds.ts";
import { isAsyncJob, Job, jobProtocolOf, jobsOf, moveJob, Progress, Settler } from "../engine/jobs.ts";
import { failGraph, newNotice, NoticeKind } from "../engine/notices.ts";
import { Call, callOf, Graphs, Node } from "../engine/records.ts";
import { preemptStalled } from "../engine/stalls.ts";
import { GRAPHS, POOL } from "../memory/areas.ts";
import { Chain, members } from "../memory/chain.ts";
import { Queue } from "../memory/queue.ts";
import { type Address, onAttach, wide } from "../memory/struct.ts";
import { storeReference } from "../memory/values.ts";
import { gracePeriods } from "../runtime/grace_periods.ts";
import { now } from "../runtime/host.ts";
import { pool } from "../scheduler/pool.ts";
import { requestMaintenance, requestStallCheck, StallCheck } from "../scheduler/sleep.ts";
import { Task } from "../scheduler/tasks.ts";
import { hasOpenWork, isRetiring, Pool, thisWorker, Worker, workers } from "../scheduler/worker.ts";
import { openGraphs } from "./core.ts";
import type { GraphHandle } from "./vertex.ts";

/** The workers whose threads are to be replaced, each with the error that fails the work it still has. */
type Replacements = Map<Address, Error>;

/** The retiring workers, each with the reason. Every stall check asks whether they can be replaced yet. */
const retireCauses = new Map<Address, Error>();

/**
 * Aborted calls whose bodies are to be abandoned at `dueAt`. Call records are reused, so a changed `generation` means
 * that the call has ended.
 */
const abortGraces = new Set<{ graph: GraphHandle; call: Address; generation: number; dueAt: number }>();

onAttach(() => {
  retireCauses.clear();
  abortGraces.clear();
});

/**
 * The owner's periodic stall check. Preempts stalled batches, enforces timeouts, import limits and abort graces, and
 * replaces retiring threads that are done. Turns itself off when nothing is left to watch.
 */
export function checkStalls(): void {
  inspectThenReplace((toReplace) => {
    const time = now();
    const hasBatches = preemptStalled(StallCheck.owner);
    const hasTimedJobs = workers().filter((worker) =>
      worker !== thisWorker && checkRunning(worker, time, toReplace)
    ).length > 0;
    for (const job of overdueAsyncJobs(time, gracePeriods.afterTimeout)) {
      const worker = Job.chain[job] - Worker.asyncJobs;
      const cause = replacedError(worker, Job.node[job]);
      abandonAsyncJob(job, worker, timeoutError(Body.timeoutMs[wide(Job.node[job])]), cause);
    }
    expireAbortGraces(time, toReplace);
    const hasClocks = Chain.size[GRAPHS + Graphs.clocked] + abortGraces.size > 0;
    if (!hasBatches && !hasTimedJobs && !hasClocks && retireCauses.size === 0) {
      Pool.stallChecks[POOL] &= ~StallCheck.owner;
    }
  });
}

/** Abandons every running body of a graph, on any thread, and fails its message with `cause`. */
export function abandonBodies(graph: Address, cause: Error): void {
  inspectThenReplace((toReplace) => {
    for (const worker of workers()) for (const job of jobsIn(graph, worker)) abandonJob(job, worker, cause, toReplace);
  });
}

/** Arranges to abandon any body of an aborted call that is still running `ms` from now. In a section. */
export function abandonCallAfter(graph: GraphHandle, call: Address, ms: number): void {
  abortGraces.add({ graph, call, generation: Call.generation[call], dueAt: now() + ms });
  requestStallCheck(StallCheck.owner);
}

/** Abandons the running bodies of calls whose grace is over. A call stays listed until it has none left. */
function expireAbortGraces(time: number, toReplace: Replacements): void {
  const due = new Set<Address>();
  for (const grace of abortGraces) {
    const { graph, call, generation, dueAt } = grace;
    if (graph.closed || Call.generation[call] !== generation) abortGraces.delete(grace);
    else if (time >= dueAt) due.add(call);
  }
  if (due.size === 0) return;
  const cause = new Error("A body ran on past the grace of its aborted call");
  const busy = new Set<Address>();
  for (const worker of workers()) {
    for (const job of jobsOf(worker)) {
      if (Job.abandoned[job] !== 0 || !due.has(runningCall(job))) continue;
      // Preempt first, or the thread could start another call's message before it is stopped. It may just have done so,
      // hence the second look.
      preempt(job);
      const call = runningCall(job);
      if (!due.has(call)) continue;
      busy.add(call);
      if (!isInBody(job, time)) continue;
      if (worker !== thisWorker && isAsyncJob(job, worker)) abandonAsyncJob(job, worker, cause, cause);
      else abandonJob(job, worker, cause, toReplace);
    }
  }
  for (const grace of abortGraces) if (due.has(grace.call) && !busy.has(grace.call)) abortGraces.delete(grace);
}

/**
 * Whether the job counts as running a body. False while its thread imports a module, and once the body has ended.
 * Recording an async outcome may run users' getters, so it counts again after `gracePeriods.afterTimeout`.
 */
function isInBody(job: Address, time: number): boolean {
  if (Job.progress[job] === Progress.loading || Job.progress[job] === Progress.threw || hasStoredAll(job)) return false;
  return Job.settler[job] !== Settler.worker || time > (Job.seenAt[wide(job)] ||= time) + gracePeriods.afterTimeout;
}

/**
 * Abandons one job. A body on the owner cannot be stopped, so the graph only stops waiting for it. A pool thread is
 * added to `toReplace`, unless the job is an async job that can be abandoned alone.
 */
function abandonJob(job: Address, worker: Address, cause: Error, toReplace: Replacements): void {
  if (worker === thisWorker) jobProtocolOf(job).abandon?.(job, cause);
  else if (!isAsyncJob(job, worker) || !abandonAsyncJob(job, worker, cause, cause)) toReplace.set(worker, cause);
}

/** The worker's jobs in `graph`, except abandoned jobs. Under the lock. */
export function jobsIn(graph: Address, worker: Address): Address[] {
  return jobsOf(worker).filter((job) => Job.abandoned[job] === 0 && Node.graph[Job.node[job]] === graph);
}

/**
 * Runs `inspect` in a section, and adds the retiring threads that are done to those that it chose. Replaces them all
 * after the section, as recovery takes the lock itself.
 */
function inspectThenReplace(inspect: (toReplace: Replacements) => void): void {
  const toReplace: Replacements = new Map();
  section(() => {
    inspect(toReplace);
    const living = retireCauses.size === 0 ? [] : workers();
    for (const [worker, cause] of retireCauses) {
      if (!living.includes(worker) || !sweepAbandonedJobs(worker)) retireCauses.delete(worker);
      else if (mayRetire(worker)) toReplace.set(worker, cause);
    }
    // A body may still end before its thread is stopped. Marking the worker stale keeps it from claiming more work.
    for (const worker of toReplace.keys()) Worker.isStale[worker] = 1;
  });
  toReplace.forEach((cause, worker) => pool?.supervisor.abandon(worker, cause));
}

/**
 * Enforces timeouts on the jobs that occupy a pool thread. A job's clock starts when the owner first sees that its last
 * body has started. Returns whether the thread needs checking again.
 */
function checkRunning(worker: Address, time: number, toReplace: Replacements): boolean {
  if (checkImport(worker, time, toReplace)) return true;
  const timed = members(worker + Worker.jobs).filter((job) => Body.timeoutMs[wide(Job.node[job])] > 0);
  for (const job of timed) {
    if (Atomics.load(Job.unstarted, job) <= 0 && Job.progress[job] !== Progress.loading) Job.seenAt[wide(job)] ||= time;
    if (isOverdue(job, time - gracePeriods.afterTimeout)) toReplace.set(worker, replacedError(worker, Job.node[job]));
  }
  return timed.length > 0;
}

/** Fails the graph and replaces the thread if an import takes too long. Returns whether the thread is importing. */
function checkImport(worker: Address, time: number, toReplace: Replacements): boolean {
  const job = members(worker + Worker.jobs).find((job) =>
    Job.progress[job] === Progress.loading && Job.abandoned[job] === 0
  );
  if (job === undefined) return false;
  const node = Job.node[job];
  if (time - (Job.loadingSince[wide(job)] ||= time) < Body.importMs[node]) return true;
  const seconds = Math.round(Body.importMs[node] / 1000);
  const cause = new Error(
    `A pool thread has not finished importing ${modulesOf(node)} after ${seconds} seconds. ` +
      "Every pool thread runs that module's top level: put what waits for the owner alone under `if (isMain)`",
  );
  failGraph(newNotice(NoticeKind.threw, node, 0, storeReference(cause)));
  toReplace.set(worker, cause);
  return true;
}

/**
 * Fails a pool thread's async job with `failure`, and retires the thread with `cause`. In a section.
 *
 * The body may settle at the same moment, so the watchdog and the thread race by compare-and-swap on `Job.settler`. If
 * the watchdog wins, the thread will discard the outcome and only store `watchdogAndEnded`, after which the job can be
 * freed. If the thread wins, it is recording the outcome, and this returns false. Recording may run users' getters,
 * which may hang, so the job is then timed afresh as one that occupies its thread.
 */
function abandonAsyncJob(job: Address, worker: Address, failure: Error, cause: Error): boolean {
  const node = Job.node[job];
  if (Atomics.compareExchange(Job.settler, job, Settler.undecided, Settler.watchdog) !== Settler.undecided) {
    stopClock(job);
    moveJob(job, worker + Worker.jobs);
    Job.seenAt[wide(job)] = now();
    return false;
  }
  releaseHolds(Node.graph[node], worker, node, callOf(Queue.head[job + Job.messages]), Job.reservations[job]);
  jobProtocolOf(job).abandon!(job, failure);
  if (Task.home[node] === worker) loseState(node);
  retire(worker, cause);
  moveJob(job, worker + Worker.abandonedJobs);
  return true;
}

/**
 * Has the stall check replace a thread once its work is done. Call it just before making `isRetiring` true, by marking
 * the worker stale or giving it an abandoned job. In a section.
 */
export function retire(worker: Address, cause: Error): void {
  if (!isRetiring(worker)) {
    Worker.answeredAt[wide(worker)] = now();
    Worker.hasSavedStates[worker] = 0;
  }
  retireCauses.set(worker, cause);
  requestStallCheck(StallCheck.owner);
}

/**
 * Frees the worker's abandoned jobs whose bodies have ended, and probes its thread with a maintenance request. Returns
 * whether it is still retiring: a thread that is not stale is kept if all its abandoned jobs have ended.
 */
function sweepAbandonedJobs(worker: Address): boolean {
  for (const job of members(worker + Worker.abandonedJobs)) {
    if (Atomics.load(Job.settler, job) === Settler.watchdogAndEnded) jobProtocolOf(job).freeAbandoned!(job);
  }
  // The thread is responsive if it took the last request, or is busy with a job that is not abandoned. A job that
  // awaits briefly or imports proves nothing, as an abandoned body may be what blocks the thread meanwhile.
  const isRunningBody = members(worker + Worker.jobs).some((job) => Job.progress[job] === Progress.finished);
  if (Worker.needsMaintenance[worker] === 0 || isRunningBody) Worker.answeredAt[wide(worker)] = now();
  requestMaintenance(worker);
  return isRetiring(worker);
}

/** Whether to replace a retiring thread now: it has nothing to lose, or is outdated or unresponsive for too long. */
function mayRetire(worker: Address): boolean {
  const hasNothingLeft = !hasOpenWork(worker) && (Worker.pins[worker] === 0 || Worker.hasSavedStates[worker] === 1);
  // Work on an outdated module might never end, or might wait for work on the new version.
  const isOutdatedTooLong = Worker.isStale[worker] === 1 &&
    now() - Worker.staleAt[wide(worker)] > gracePeriods.outdatedThread;
  return hasNothingLeft || isOutdatedTooLong || now() - Worker.answeredAt[wide(worker)] > gracePeriods.silence;
}

function replacedError(worker: Address, node: Address): Error {
  const { name } = openGraphs.get(Node.graph[node])!.vertexAt(node);
  return new Error(
    `Pool thread ${Worker.index[worker]} was replaced, as a body of node "${name}" ran on past its timeout`,
  );
}
