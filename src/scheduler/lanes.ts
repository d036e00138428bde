/** Lines of ready tasks, most urgent first: one lane for the pool, and one for each thread. Under the lock. */

import { POOL } from "../memory/areas.ts";
import { Peer, Standing } from "../memory/attachments.ts";
import { append, Chain, insertBefore, Link, unlink } from "../memory/chain.ts";
import type { Address } from "../memory/struct.ts";
import { hasWorkInHand, here, isBehind, isRetiring, ownerSeat, Pool, Seat, servesPool } from "./seat.ts";
import { isHelpDear, wake } from "./sleep.ts";
import { ANY_THREAD, Line, Lines, Task } from "./tasks.ts";

const POOL_LANE: Address = POOL + Pool.lane;

/** Whether this hold has changed a lane. It belongs to the thread. */
let hasChanged = false;

export function schedule(task: Address): void {
  hasChanged = true;
  const line = lineOf(task);
  const isInLane = Chain.size[line + Line.tasks] > 0;
  enqueue(line + Line.tasks, task);
  if (Chain.head[line + Line.tasks] === task) {
    if (isInLane) unlink(laneOf(task), line);
    joinLane(laneOf(task), line);
  }
  if (Task.home[task] !== ANY_THREAD) wake(Task.home[task]);
}

/** The task's line has had its turn, and goes to the back. */
export function unschedule(task: Address): void {
  hasChanged = true;
  const line = lineOf(task);
  unlink(line + Line.tasks, task);
  unlink(laneOf(task), line);
  if (Chain.size[line + Line.tasks] > 0) joinLane(laneOf(task), line);
}

/**
 * Whether this hold should end by waking a thread. An only task that `isSlight` is left to the thread that is at work on
 * it, if help is dear. The sentry sees that it is not left for long.
 */
export function wantsHelper(isSlight: (task: Address) => boolean): boolean {
  if (!hasChanged) return false;
  hasChanged = false;
  const line = Chain.head[POOL_LANE];
  return Chain.size[POOL_LANE] !== 1 || Chain.size[line + Line.tasks] > 1 || !isHelpDear() || !isSlight(firstOf(line));
}

export function runsHere(task: Address): boolean {
  return Task.home[task] === ANY_THREAD ? servesPool(here) : Task.home[task] === here;
}

let poolGoesFirst = false;

/** The most urgent task that this thread may run, or 0. Its two lanes take turns at a tie. */
export function nextTask(): Address {
  if (isBehind(here) || (isRetiring(here) && !hasWorkInHand(here))) return 0;
  const own = firstIn(here + Seat.lane);
  const shared = servesPool(here) ? firstIn(POOL_LANE) : 0;
  if (own === 0 || shared === 0) return own || shared;
  const lead = Task.priority[shared] - Task.priority[own];
  poolGoesFirst = !poolGoesFirst;
  return lead > 0 || (lead === 0 && poolGoesFirst) ? shared : own;
}

/** Whether this thread has a reason to stay awake. */
export function hasWork(): boolean {
  return Seat.nudged[here] === 1 || Peer.standing[here + Seat.peer] === Standing.behind || nextTask() !== 0;
}

export function firstOf(line: Address): Address {
  return Chain.head[line + Line.tasks];
}

export function firstIn(lane: Address): Address {
  return Chain.size[lane] === 0 ? 0 : firstOf(Chain.head[lane]);
}

function laneOf(task: Address): Address {
  return Task.home[task] === ANY_THREAD ? POOL_LANE : Task.home[task] + Seat.lane;
}

function lineOf(task: Address): Address {
  const home = Task.home[task];
  if (home === ANY_THREAD) return Task.lines[task] + Lines.pool;
  return home === ownerSeat() ? Task.lines[task] + Lines.owner : home + Seat.pinned;
}

function joinLane(lane: Address, line: Address): void {
  Task.priority[line] = Task.priority[Chain.head[line + Line.tasks]];
  enqueue(lane, line);
}

/** Behind all that are as urgent. */
function enqueue(chain: Address, task: Address): void {
  const priority = Task.priority[task];
  if (Chain.size[chain] === 0 || Task.priority[Chain.tail[chain]] >= priority) return append(chain, task);
  let rival = Chain.head[chain];
  while (Task.priority[rival] >= priority) rival = Link.next[rival];
  insertBefore(chain, task, rival);
}

export function runsOnOwner(task: Address): boolean {
  return Task.home[task] === ownerSeat() || Pool.ownerRunsPool[POOL] === 1;
}

/** How many threads may run the task. */
export function threadsFor(task: Address): number {
  return Task.home[task] !== ANY_THREAD || Pool.ownerRunsPool[POOL] === 1 ? 1 : Pool.size[POOL];
}
