/** Tasks that are ready to run, most urgent first: one lane for the pool, and one for each thread. Under the lock. */

import { POOL } from "../memory/areas.ts";
import { append, Chain, insertBefore, Link, unlink } from "../memory/chain.ts";
import { type Address, struct } from "../memory/struct.ts";
import { here, isMain, Pool, Seat } from "./seat.ts";
import { wake } from "./sleep.ts";

/** The head of anything that can be scheduled. `home` is the seat that must run it, or `ANY_THREAD`. */
export const Task = struct({ link: Link, home: "int", priority: "int" });

export const ANY_THREAD: Address = 0;

const POOL_LANE: Address = POOL + Pool.lane;

export function schedule(task: Address): void {
  const lane = laneOf(task);
  const priority = Task.priority[task];
  if (Chain.size[lane] === 0 || Task.priority[Chain.tail[lane]] >= priority) {
    append(lane, task);
  } else {
    let rival = Chain.head[lane];
    while (Task.priority[rival] >= priority) rival = Link.next[rival];
    insertBefore(lane, task, rival);
  }
  if (lane !== POOL_LANE) wake(Task.home[task]);
}

export function unschedule(task: Address): void {
  unlink(laneOf(task), task);
}

export function runsHere(task: Address): boolean {
  return Task.home[task] === ANY_THREAD ? servesPool() : Task.home[task] === here;
}

let poolGoesFirst = false;

/** The most urgent task that this thread may run, or 0. Its two lanes take turns at a tie. */
export function nextTask(): Address {
  const own = Chain.head[here + Seat.lane];
  const shared = servesPool() ? Chain.head[POOL_LANE] : 0;
  if (own === 0 || shared === 0) return own || shared;
  const lead = Task.priority[shared] - Task.priority[own];
  poolGoesFirst = !poolGoesFirst;
  return lead > 0 || (lead === 0 && poolGoesFirst) ? shared : own;
}

/** Whether this thread has a reason to stay awake. */
export function hasWork(): boolean {
  return Seat.nudged[here] === 1 || nextTask() !== 0;
}

function servesPool(): boolean {
  return !isMain || Pool.ownerRunsPool[POOL] === 1;
}

function laneOf(task: Address): Address {
  return Task.home[task] === ANY_THREAD ? POOL_LANE : Task.home[task] + Seat.lane;
}
