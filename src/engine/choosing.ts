/** Which work a thread takes next. */

import { POOL } from "../memory/areas.ts";
import { Chain, Link } from "../memory/chain.ts";
import { type Address, wide } from "../memory/struct.ts";
import { firstIn, nextTask, runsHere } from "../scheduler/lanes.ts";
import { flightsOf, here, isBehind, isMain, isRetiring, ownerSeat, Pool, Seat, seats } from "../scheduler/seat.ts";
import { wake } from "../scheduler/sleep.ts";
import { ANY_THREAD, Task } from "../scheduler/tasks.ts";
import { setStatus, takeReadied, touch } from "./activity.ts";
import { Body } from "./body_node/record.ts";
import { Job, Progress } from "./jobs.ts";
import { protocolOf } from "./protocol.ts";
import { Node, Status } from "./records.ts";
import { relieve } from "./runs.ts";
import { backlogMs, HUNGER_MS, WAKE_MS } from "./sizing.ts";
import { endTenure } from "./tenure.ts";

/** How many times in a row a thread follows its own results before it serves the head of the lane. */
const MAX_BYPASSES = 8;

/** It belongs to the thread. */
let bypasses = 0;

/** Prefers the node that this thread has just fed, whose messages are in its cache, and for which nobody need wake. */
export function chooseNode(): Address {
  const next = nextTask();
  const fed = takeReadied();
  const follows = fed !== 0 && fed !== next && bypasses < MAX_BYPASSES && Node.status[fed] === Status.ready &&
    runsHere(fed) && Node.graph[fed] === Node.graph[next] && Task.priority[fed] >= Task.priority[next];
  bypasses = follows ? bypasses + 1 : 0;
  return follows ? fed : next;
}

/** If the node has more to do, its step puts it at the back of the lane. */
export function claimNode(node: Address): Address {
  if (Task.home[node] === ANY_THREAD) Pool.claims[POOL]++;
  setStatus(node, Status.idle);
  touch(node);
  return protocolOf(node).jobs?.claim(node) ?? 0;
}

/** How long a thread leaves async bodies to another that takes none: one that is at work, and one that is starting. */
const PATIENCE_MS = { usual: 5, starting: 250 };

/** The thread that this one last left a task to, its flights then, and since when. It belongs to the thread. */
const left = { seat: 0, flights: 0, since: 0 };

/**
 * An async body does most of its work after it has returned, on the thread that started it. So a thread that has more
 * flights than another leaves the start of the next to that one.
 */
export function leavesToAnother(node: Address, time: number): boolean {
  const mine = flightsOf(here);
  if (
    mine === 0 || isMain || Task.home[node] !== ANY_THREAD || Node.concurrency[node] === 0 || Body.isPrompt[node] === 1
  ) {
    return false;
  }
  for (const seat of seats()) {
    if (seat === ownerSeat() || Seat.lags[seat] === 1 || isRetiring(seat) || isBehind(seat)) continue;
    // A job of this node is a flight that is just taking off, and any other keeps the thread busy.
    const job = Chain.head[seat + Seat.jobs];
    const isStarting = Seat.hasWorked[seat] === 0 || (job !== 0 && Job.progress[job] === Progress.loading);
    const flights = flightsOf(seat) + Chain.size[seat + Seat.jobs];
    if (job !== 0 && Job.node[job] !== node && !isStarting) continue;
    // Some slack, or threads with thousands of flights would take turns for each.
    if (flights + Math.min(8, flights >> 2) >= mine) continue;
    if (left.seat !== seat || left.flights !== flights) Object.assign(left, { seat, flights, since: time });
    wake(seat);
    if (time - left.since < (isStarting ? PATIENCE_MS.starting : PATIENCE_MS.usual)) return true;
    Seat.lags[seat] = 1;
  }
  left.seat = 0;
  return false;
}

/** Relieves a run whose rest could be running on this thread. */
export function steal(): void {
  endTenure();
  for (const seat of seats()) {
    const job = Chain.head[seat + Seat.jobs];
    if (seat === here || job === 0 || !isShareable(job)) continue;
    relieve(job);
    return;
  }
}

function isShareable(job: Address): boolean {
  const node = Job.node[job];
  return Job.isCut[job] === 0 && Job.inline[job] === 0 && Task.home[node] === ANY_THREAD &&
    Node.running[node] < Node.concurrency[node] && unstartedMs(job) > WAKE_MS / 2;
}

function unstartedMs(job: Address): number {
  return Math.max(0, Job.unstarted[job], Job.unclaimed[job]) * Node.eachMs[wide(Job.node[job])];
}

/** Judged by the first task in line, and by the jobs at work. */
export function isPoolHungry(): boolean {
  if (backlogMs(firstIn(POOL + Pool.lane)) >= HUNGER_MS) return false;
  for (let link = Chain.head[POOL + Pool.members]; link !== 0; link = Link.next[link]) {
    const job = Chain.head[link - Seat.member + Seat.jobs];
    if (job === 0 || Job.writtenOff[job] !== 0) continue;
    if (backlogMs(Job.node[job]) + unstartedMs(job) / 2 >= HUNGER_MS) return false;
  }
  return true;
}
