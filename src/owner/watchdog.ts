/**
 * Giving up bodies on the pool.
 *
 * One that holds its thread takes the thread with it at once. A flight fails at once too, but goes on as a stray, while its
 * thread finishes the other work that it has in hand, and hands over its nodes' `state`. Only then is that replaced.
 */

import { TIMEOUT_GRACE_MS, timeoutError } from "../body/errors.ts";
import { section } from "../body/section.ts";
import { isOverdue, overdueFlights, stopClock } from "../engine/body_node/clocks.ts";
import { hasStoredAll, modulesOf } from "../engine/body_node/finishing.ts";
import { loseState } from "../engine/body_node/pinning.ts";
import { Body } from "../engine/body_node/record.ts";
import { releaseHolds } from "../engine/holds.ts";
import { isFlight, Job, jobProtocolOf, jobsOf, moveJob, Progress, Verdict } from "../engine/jobs.ts";
import { failGraph, newNotice, NoticeKind } from "../engine/notices.ts";
import { relieveStalled } from "../engine/patrol.ts";
import { Call, callOf, Graphs, Node } from "../engine/records.ts";
import { relieve, runningCall } from "../engine/runs.ts";
import { GRAPHS, POOL } from "../memory/areas.ts";
import { Chain, members } from "../memory/chain.ts";
import { Queue } from "../memory/queue.ts";
import { type Address, onAttach, wide } from "../memory/struct.ts";
import { storeReference } from "../memory/values.ts";
import { now } from "../runtime/host.ts";
import { pool } from "../scheduler/pool.ts";
import { hasWorkInHand, here, isRetiring, Pool, Seat, seats } from "../scheduler/seat.ts";
import { nudge, Patrol, requestPatrol } from "../scheduler/sleep.ts";
import { Task } from "../scheduler/tasks.ts";
import { openGraphs } from "./core.ts";
import type { Home } from "./vertex.ts";

/** A retiring thread whose event loop stands still for this long, outside any synchronous body, is taken to be stuck in its stray. */
const SILENCE_MS = 3000;
/** How long a thread with a module's old code has to finish its work. */
const STALE_MS = 10_000;

/** The seats to be given up, and why. */
type Doomed = Map<Address, Error>;

/** Why each retiring thread is. */
const causes = new Map<Address, Error>();

/** Aborted calls whose bodies are to be given up, with the `generation` that they had, and when. */
const graces = new Set<{ graph: Home; call: Address; generation: number; dueAt: number }>();

onAttach(() => {
  causes.clear();
  graces.clear();
});

export function patrol(): void {
  replaceAfter((doomed) => {
    const time = now();
    const hasRuns = relieveStalled(Patrol.owner);
    const hasTimedJobs = seats().filter((seat) => seat !== here && checkRunning(seat, time, doomed)).length > 0;
    for (const job of overdueFlights(time, TIMEOUT_GRACE_MS)) {
      const seat = Job.chain[job] - Seat.flights;
      const cause = replacedError(seat, Job.node[job]);
      giveUpFlight(job, seat, timeoutError(Body.timeoutMs[wide(Job.node[job])]), cause);
    }
    endGraces(time, doomed);
    const hasClocks = Chain.size[GRAPHS + Graphs.clocked] + graces.size > 0;
    if (!hasRuns && !hasTimedJobs && !hasClocks && causes.size === 0) Pool.patrols[POOL] &= ~Patrol.owner;
  });
}

/** Gives up every body of a graph. */
export function giveUpBodies(graph: Address, cause: Error): void {
  replaceAfter((doomed) => {
    for (const seat of seats()) for (const job of jobsIn(graph, seat)) giveUp(job, seat, cause, doomed);
  });
}

/** Has the bodies of a call given up, if any still run in `ms`. In a section. */
export function giveUpCallAfter(graph: Home, call: Address, ms: number): void {
  graces.add({ graph, call, generation: Call.generation[call], dueAt: now() + ms });
  requestPatrol(Patrol.owner);
}

function endGraces(time: number, doomed: Doomed): void {
  const due = new Set<Address>();
  for (const grace of graces) {
    const { graph, call, generation, dueAt } = grace;
    if (graph.closed || Call.generation[call] !== generation) graces.delete(grace);
    else if (time >= dueAt) due.add(call);
  }
  if (due.size === 0) return;
  const cause = new Error("A body ran on past the grace of its aborted call");
  const busy = new Set<Address>();
  for (const seat of seats()) {
    for (const job of jobsOf(seat)) {
      if (Job.writtenOff[job] !== 0 || !due.has(runningCall(job))) continue;
      // Or the thread could move on to another call's message before it is stopped.
      relieve(job);
      const call = runningCall(job);
      if (!due.has(call)) continue;
      busy.add(call);
      if (!isInBody(job, time)) continue;
      if (seat !== here && isFlight(job, seat)) giveUpFlight(job, seat, cause, cause);
      else giveUp(job, seat, cause, doomed);
    }
  }
  for (const grace of graces) if (due.has(grace.call) && !busy.has(grace.call)) graces.delete(grace);
}

/** Not so while its thread imports, which has started no body, or records an outcome, unless that takes too long. */
function isInBody(job: Address, time: number): boolean {
  if (Job.progress[job] === Progress.loading || Job.progress[job] === Progress.threw || hasStoredAll(job)) return false;
  return Job.verdict[job] !== Verdict.settling || time > (Job.seenAt[wide(job)] ||= time) + TIMEOUT_GRACE_MS;
}

/** A body on the owner cannot be stopped, and is only no longer waited for. */
function giveUp(job: Address, seat: Address, cause: Error, doomed: Doomed): void {
  if (seat === here) jobProtocolOf(job).writeOff?.(job, cause);
  else if (!isFlight(job, seat) || !giveUpFlight(job, seat, cause, cause)) doomed.set(seat, cause);
}

export function jobsIn(graph: Address, seat: Address): Address[] {
  return jobsOf(seat).filter((job) => Job.writtenOff[job] === 0 && Node.graph[Job.node[job]] === graph);
}

function replaceAfter(inspect: (doomed: Doomed) => void): void {
  const doomed: Doomed = new Map();
  section(() => {
    inspect(doomed);
    const living = causes.size === 0 ? [] : seats();
    for (const [seat, cause] of causes) {
      if (!living.includes(seat) || !tendStrays(seat)) causes.delete(seat);
      else if (mayRetire(seat)) doomed.set(seat, cause);
    }
    // A body may yet end before its thread is stopped, which must not begin another.
    for (const seat of doomed.keys()) Seat.isStale[seat] = 1;
  });
  doomed.forEach((cause, seat) => pool?.supervisor.abandon(seat, cause));
}

/** Times a job from when its last body has started. Returns whether the thread has one to come back to. */
function checkRunning(seat: Address, time: number, doomed: Doomed): boolean {
  if (checkImport(seat, time, doomed)) return true;
  const timed = members(seat + Seat.jobs).filter((job) => Body.timeoutMs[wide(Job.node[job])] > 0);
  for (const job of timed) {
    if (Atomics.load(Job.unstarted, job) <= 0 && Job.progress[job] !== Progress.loading) Job.seenAt[wide(job)] ||= time;
    if (isOverdue(job, time - TIMEOUT_GRACE_MS)) doomed.set(seat, replacedError(seat, Job.node[job]));
  }
  return timed.length > 0;
}

/** Returns whether the thread is importing a module. */
function checkImport(seat: Address, time: number, doomed: Doomed): boolean {
  const job = members(seat + Seat.jobs).find((job) =>
    Job.progress[job] === Progress.loading && Job.writtenOff[job] === 0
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
  doomed.set(seat, cause);
  return true;
}

/** False if its thread is recording its outcome just now. That may run users' getters, so it is timed like any job. */
function giveUpFlight(job: Address, seat: Address, failure: Error, cause: Error): boolean {
  const node = Job.node[job];
  if (Atomics.compareExchange(Job.verdict, job, Verdict.open, Verdict.givenUp) !== Verdict.open) {
    stopClock(job);
    moveJob(job, seat + Seat.jobs);
    Job.seenAt[wide(job)] = now();
    return false;
  }
  releaseHolds(Node.graph[node], seat, node, callOf(Queue.head[job + Job.messages]), Job.reservations[job]);
  jobProtocolOf(job).writeOff!(job, failure);
  if (Task.home[node] === seat) loseState(node);
  retire(seat, cause);
  moveJob(job, seat + Seat.strays);
  return true;
}

/** For a thread that is about to be retiring. In a section. */
export function retire(seat: Address, cause: Error): void {
  if (!isRetiring(seat)) {
    Seat.answeredAt[wide(seat)] = now();
    Seat.hasPacked[seat] = 0;
  }
  causes.set(seat, cause);
  requestPatrol(Patrol.owner);
}

/** Buries the strays that have ended after all, and returns whether any are left. If not, the thread is reprieved. */
function tendStrays(seat: Address): boolean {
  for (const job of members(seat + Seat.strays)) {
    if (Atomics.load(Job.verdict, job) === Verdict.ended) jobProtocolOf(job).bury!(job);
  }
  // While a job lingers or loads, any other code may be what holds the thread.
  const isAtWork = members(seat + Seat.jobs).some((job) => Job.progress[job] === Progress.finished);
  if (Seat.nudged[seat] === 0 || isAtWork) Seat.answeredAt[wide(seat)] = now();
  nudge(seat);
  return isRetiring(seat);
}

function mayRetire(seat: Address): boolean {
  const hasNothingLeft = !hasWorkInHand(seat) && (Seat.pins[seat] === 0 || Seat.hasPacked[seat] === 1);
  // The old code's work might never end, or wait for the new code's.
  const isInTheWay = Seat.isStale[seat] === 1 && now() - Seat.staleAt[wide(seat)] > STALE_MS;
  return hasNothingLeft || isInTheWay || now() - Seat.answeredAt[wide(seat)] > SILENCE_MS;
}

function replacedError(seat: Address, node: Address): Error {
  const { name } = openGraphs.get(Node.graph[node])!.vertexAt(node);
  return new Error(`Pool thread ${Seat.index[seat]} was replaced, as a body of node "${name}" ran on past its timeout`);
}
