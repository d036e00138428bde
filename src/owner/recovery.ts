/** What the owner does about other threads' jobs: batches that stall, bodies that overrun, and threads that die. */

import { TIMEOUT_GRACE_MS, timeoutError } from "../body/errors.ts";
import { section } from "../body/section.ts";
import { Hold, holdsOf, releaseHold } from "../engine/holds.ts";
import { Job, jobProtocolOf, jobsOf } from "../engine/jobs.ts";
import { failCallWith, failMessage, newNotice, NoticeKind } from "../engine/notices.ts";
import { Node } from "../engine/records.ts";
import { POOL } from "../memory/areas.ts";
import { flushCache } from "../memory/cache.ts";
import { members } from "../memory/chain.ts";
import { free } from "../memory/heap.ts";
import { unlessWrecked } from "../memory/lock.ts";
import { Message } from "../memory/message.ts";
import { items, Queue } from "../memory/queue.ts";
import { dismissPeer } from "../memory/shares.ts";
import { type Address, wide } from "../memory/struct.ts";
import { storeReference } from "../memory/values.ts";
import { backgroundTimeout, now, warn } from "../runtime/host.ts";
import { Task } from "../scheduler/lanes.ts";
import { pool, type RunningPool } from "../scheduler/pool.ts";
import { here, Pool, Seat, seats } from "../scheduler/seat.ts";
import { vacate } from "../scheduler/sleep.ts";
import { type GraphCore, openGraphs } from "./core.ts";

const WATCHDOG_MS = 10;

let watching: RunningPool | undefined;

/** The watchdog runs only while a pool thread has a batch, or a body with a timeout. */
export function armWatchdog(): void {
  if (watching === pool || Pool.watched[POOL] === 0) return;
  const armedFor = watching = pool;
  backgroundTimeout(() => {
    if (pool !== armedFor) return;
    watching = undefined;
    unlessWrecked(() => section(inspectJobs).forEach((cause, seat) => pool?.supervisor.abandon(seat, cause)));
    if (pool) armWatchdog();
  }, WATCHDOG_MS);
}

/** Relieves the batches that it has seen before, and returns the seats that must be given up. */
function inspectJobs(): Map<Address, Error> {
  const time = now();
  const stubborn = new Map<Address, Error>();
  Pool.watched[POOL] = 0;
  for (const seat of seats()) {
    for (const job of seat === here ? [] : members(seat + Seat.jobs)) {
      if (Job.watched[job] === 0) continue;
      Pool.watched[POOL] = 1;
      if (Queue.size[job + Job.messages] > 1 && Job.seenAt[wide(job)] > 0) {
        jobProtocolOf(job).relieve!(job);
        Job.watched[job] = 0;
      } else if (Queue.size[job + Job.messages] > 1 || Job.timeoutMs[wide(job)] > 0) {
        Job.seenAt[wide(job)] ||= time;
        if (isOverdue(job, time - TIMEOUT_GRACE_MS)) stubborn.set(seat, replacedError(seat, Job.node[job]));
      }
    }
  }
  return stubborn;
}

function isOverdue(job: Address, time: number): boolean {
  const seenAt = Job.seenAt[wide(job)];
  return Job.timeoutMs[wide(job)] > 0 && seenAt > 0 && time > seenAt + Job.timeoutMs[wide(job)];
}

function replacedError(seat: Address, node: Address): Error {
  const { name } = openGraphs.get(Node.graph[node])!.vertexAt(node);
  return new Error(`Pool thread ${Seat.index[seat]} was replaced, as a body of node "${name}" ran on past its timeout`);
}

/** Takes back all that a fenced thread had, but for what it might still touch. */
export function recover(seat: Address, cause: Error): void {
  const wasBusy = section(() => {
    vacate(seat);
    dismissPeer(Seat.thread[seat]);
    flushCache(seat + Seat.cache);
    const jobs = jobsOf(seat);
    let holds = 0;
    for (const graph of openGraphs.values()) {
      holds += recoverHolds(graph, seat, jobs, cause);
      for (const { address: node, protocol } of graph.vertices) {
        if (Task.home[node] === seat) protocol.jobs!.unpin!(node);
      }
    }
    const time = now();
    for (const job of jobs) {
      jobProtocolOf(job).writeOff!(job, isOverdue(job, time) ? timeoutError(Job.timeoutMs[wide(job)]) : cause);
    }
    return jobs.length + holds > 0;
  });
  // With no message to carry the error, it would go unseen.
  if (!wasBusy && Seat.hasWorked[seat] === 1) warn(cause.message);
}

/** A reservation stood for work that is now lost, unless the body that made it was still running, and fails anyway. */
function recoverHolds(graph: GraphCore, seat: Address, jobs: Address[], cause: Error): number {
  const holds = holdsOf(graph.address).filter((hold) => Hold.seat[hold] === seat);
  for (const hold of holds) {
    const [node, call] = [Hold.node[hold], Hold.call[hold]];
    const lost = jobs
      .filter((job) => Job.node[job] === node && (call === 0 || runsCall(job, call)))
      .reduce((count, job) => count - Job.reservations[job], Hold.count[hold]);
    for (let count = 0; count < lost; count++) {
      if (call === 0) failMessage(node, 0, storeReference(cause));
      else failCallWith(call, newNotice(NoticeKind.threw, node, 0, storeReference(cause)));
    }
    releaseHold(graph.address, hold, Hold.count[hold]);
  }
  return holds.length;
}

function runsCall(job: Address, call: Address): boolean {
  return items(job + Job.messages).some((message) => Message.call[message] === call);
}

/** Frees the rest, once the thread has exited. */
export function burySeat(seat: Address): void {
  section(() => {
    for (const job of jobsOf(seat)) jobProtocolOf(job).bury!(job);
    free(seat);
  });
}
