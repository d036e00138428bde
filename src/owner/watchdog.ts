/**
 * Giving up bodies on the pool.
 *
 * One that holds its thread takes the thread with it at once. A flight fails at once too, but goes on as a stray, while its
 * thread finishes the other work that it has in hand, and hands over its nodes' `state`. Only then is that replaced.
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
import type { Home } from "./vertex.ts";

/** The seats to be given up, and why. */
type Replacements = Map<Address, Error>;

/** Why each retiring thread is. */
const causes = new Map<Address, Error>();

/** Aborted calls whose bodies are to be given up, with the `generation` that they had, and when. */
const graces = new Set<{ graph: Home; call: Address; generation: number; dueAt: number }>();

onAttach(() => {
  causes.clear();
  graces.clear();
});

export function checkStalls(): void {
  replaceAfter((toReplace) => {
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
    endGraces(time, toReplace);
    const hasClocks = Chain.size[GRAPHS + Graphs.clocked] + graces.size > 0;
    if (!hasBatches && !hasTimedJobs && !hasClocks && causes.size === 0) Pool.stallChecks[POOL] &= ~StallCheck.owner;
  });
}

/** Gives up every body of a graph. */
export function giveUpBodies(graph: Address, cause: Error): void {
  replaceAfter((toReplace) => {
    for (const worker of workers()) for (const job of jobsIn(graph, worker)) giveUp(job, worker, cause, toReplace);
  });
}

/** Has the bodies of a call given up, if any still run in `ms`. In a section. */
export function giveUpCallAfter(graph: Home, call: Address, ms: number): void {
  graces.add({ graph, call, generation: Call.generation[call], dueAt: now() + ms });
  requestStallCheck(StallCheck.owner);
}

function endGraces(time: number, toReplace: Replacements): void {
  const due = new Set<Address>();
  for (const grace of graces) {
    const { graph, call, generation, dueAt } = grace;
    if (graph.closed || Call.generation[call] !== generation) graces.delete(grace);
    else if (time >= dueAt) due.add(call);
  }
  if (due.size === 0) return;
  const cause = new Error("A body ran on past the grace of its aborted call");
  const busy = new Set<Address>();
  for (const worker of workers()) {
    for (const job of jobsOf(worker)) {
      if (Job.abandoned[job] !== 0 || !due.has(runningCall(job))) continue;
      // Or the thread could move on to another call's message before it is stopped.
      preempt(job);
      const call = runningCall(job);
      if (!due.has(call)) continue;
      busy.add(call);
      if (!isInBody(job, time)) continue;
      if (worker !== thisWorker && isAsyncJob(job, worker)) abandonAsyncJob(job, worker, cause, cause);
      else giveUp(job, worker, cause, toReplace);
    }
  }
  for (const grace of graces) if (due.has(grace.call) && !busy.has(grace.call)) graces.delete(grace);
}

/** Not so while its thread imports, which has started no body, or records an outcome, unless that takes too long. */
function isInBody(job: Address, time: number): boolean {
  if (Job.progress[job] === Progress.loading || Job.progress[job] === Progress.threw || hasStoredAll(job)) return false;
  return Job.settler[job] !== Settler.worker || time > (Job.seenAt[wide(job)] ||= time) + gracePeriods.afterTimeout;
}

/** A body on the owner cannot be stopped, and is only no longer waited for. */
function giveUp(job: Address, worker: Address, cause: Error, toReplace: Replacements): void {
  if (worker === thisWorker) jobProtocolOf(job).abandon?.(job, cause);
  else if (!isAsyncJob(job, worker) || !abandonAsyncJob(job, worker, cause, cause)) toReplace.set(worker, cause);
}

export function jobsIn(graph: Address, worker: Address): Address[] {
  return jobsOf(worker).filter((job) => Job.abandoned[job] === 0 && Node.graph[Job.node[job]] === graph);
}

function replaceAfter(inspect: (toReplace: Replacements) => void): void {
  const toReplace: Replacements = new Map();
  section(() => {
    inspect(toReplace);
    const living = causes.size === 0 ? [] : workers();
    for (const [worker, cause] of causes) {
      if (!living.includes(worker) || !sweepAbandonedJobs(worker)) causes.delete(worker);
      else if (mayRetire(worker)) toReplace.set(worker, cause);
    }
    // A body may yet end before its thread is stopped, which must not begin another.
    for (const worker of toReplace.keys()) Worker.isStale[worker] = 1;
  });
  toReplace.forEach((cause, worker) => pool?.supervisor.abandon(worker, cause));
}

/** Times a job from when its last body has started. Returns whether the thread has one to come back to. */
function checkRunning(worker: Address, time: number, toReplace: Replacements): boolean {
  if (checkImport(worker, time, toReplace)) return true;
  const timed = members(worker + Worker.jobs).filter((job) => Body.timeoutMs[wide(Job.node[job])] > 0);
  for (const job of timed) {
    if (Atomics.load(Job.unstarted, job) <= 0 && Job.progress[job] !== Progress.loading) Job.seenAt[wide(job)] ||= time;
    if (isOverdue(job, time - gracePeriods.afterTimeout)) toReplace.set(worker, replacedError(worker, Job.node[job]));
  }
  return timed.length > 0;
}

/** Returns whether the thread is importing a module. */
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

/** False if its thread is recording its outcome just now. That may run users' getters, so it is timed like any job. */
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

/** For a thread that is about to be retiring. In a section. */
export function retire(worker: Address, cause: Error): void {
  if (!isRetiring(worker)) {
    Worker.answeredAt[wide(worker)] = now();
    Worker.hasSavedStates[worker] = 0;
  }
  causes.set(worker, cause);
  requestStallCheck(StallCheck.owner);
}

/** Buries the strays that have ended after all, and returns whether any are left. If not, the thread is reprieved. */
function sweepAbandonedJobs(worker: Address): boolean {
  for (const job of members(worker + Worker.abandonedJobs)) {
    if (Atomics.load(Job.settler, job) === Settler.watchdogAndEnded) jobProtocolOf(job).freeAbandoned!(job);
  }
  // While a job lingers or loads, any other code may be what holds the thread.
  const isAtWork = members(worker + Worker.jobs).some((job) => Job.progress[job] === Progress.finished);
  if (Worker.needsMaintenance[worker] === 0 || isAtWork) Worker.answeredAt[wide(worker)] = now();
  requestMaintenance(worker);
  return isRetiring(worker);
}

function mayRetire(worker: Address): boolean {
  const hasNothingLeft = !hasOpenWork(worker) && (Worker.pins[worker] === 0 || Worker.hasSavedStates[worker] === 1);
  // The old code's work might never end, or wait for the new code's.
  const isInTheWay = Worker.isStale[worker] === 1 && now() - Worker.staleAt[wide(worker)] > gracePeriods.outdatedThread;
  return hasNothingLeft || isInTheWay || now() - Worker.answeredAt[wide(worker)] > gracePeriods.silence;
}

function replacedError(worker: Address, node: Address): Error {
  const { name } = openGraphs.get(Node.graph[node])!.vertexAt(node);
  return new Error(
    `Pool thread ${Worker.index[worker]} was replaced, as a body of node "${name}" ran on past its timeout`,
  );
}
