/** How any thread takes work: commit the last job and claim the next in one section, then run it outside. */

import { POOL } from "../memory/areas.ts";
import { flushCache } from "../memory/cache.ts";
import { Chain, members } from "../memory/chain.ts";
import { type Address, wide } from "../memory/struct.ts";
import { ANY_THREAD, nextTask, runsHere, Task } from "../scheduler/lanes.ts";
import { here, isMain, Pool, Seat, seats } from "../scheduler/seat.ts";
import type { Pause } from "../scheduler/work.ts";
import { publishActivity, setStatus, takeReadied, touch } from "../engine/activity.ts";
import { Job, jobProtocolOf, trim } from "../engine/jobs.ts";
import { protocolOf } from "../engine/protocol.ts";
import { Graph, Node, queued, Status } from "../engine/records.ts";
import { roomAfter } from "../engine/room.ts";
import { lastTick, tick } from "./runners.ts";
import { enter, hasInline, leave, run, settle } from "./section.ts";

/** How many times in a row a thread follows its own results before it serves the head of the lane. */
const MAX_BYPASSES = 8;

/** A stream is puts this close together, met in rounds this short, with less than this backlog. */
const STREAM = { putMs: 0.002, roundMs: 0.03, backlog: 256 };

let bypasses = 0;
/** The graph that this thread last took a job from, its count of puts then, and the time. */
const lastRound = { graph: 0, puts: 0, at: -Infinity };

export function drain(deadline: number): Pause {
  tick();
  for (let job = 0, pause: Pause | void = undefined;;) {
    enter();
    takeReadied();
    if (job !== 0) jobProtocolOf(job).commit(job);
    settle();
    if (lastTick > deadline) pause ??= "late";
    const inlines = hasInline();
    const node = pause !== undefined || inlines ? 0 : chooseNode();
    if (node !== 0 && bypasses === 0 && !isMain && isOutrunningOwner(node)) pause = "early";
    job = node === 0 || pause !== undefined ? 0 : claim(node);
    // An idle thread's stock would pin pages that a large message needs.
    if (node === 0 && !inlines) flushCache();
    leave();

    if (job !== 0) pause = run(job);
    else if (pause !== undefined) return pause;
    else if (node === 0 && !inlines) return "empty";
    else tick();
  }
}

/** Prefers the node that this thread has just fed, whose messages are in its cache, and for which nobody need wake. */
function chooseNode(): Address {
  const next = nextTask();
  const fed = takeReadied();
  const follows = fed !== 0 && fed !== next && bypasses < MAX_BYPASSES && Node.status[fed] === Status.ready &&
    runsHere(fed) && Task.priority[fed] >= Task.priority[next];
  bypasses = follows ? bypasses + 1 : 0;
  return follows ? fed : next;
}

/**
 * A thread that keeps up with a stream of puts takes a few messages at a time, and spends both threads' time on the lock
 * and on each other's cache lines. It does better to stand back until a batch has gathered.
 */
function isOutrunningOwner(node: Address): boolean {
  const graph = Node.graph[node];
  const puts = Graph.puts[graph] - lastRound.puts | 0;
  const ms = lastTick - lastRound.at;
  lastRound.puts = Graph.puts[graph];
  lastRound.at = lastTick;
  const isSameGraph = lastRound.graph === graph;
  lastRound.graph = graph;
  return isSameGraph && ms < STREAM.roundMs && puts >= 2 && ms < puts * STREAM.putMs && Graph.bounded[graph] === 0 &&
    queued(node) < STREAM.backlog;
}

/** If the node has more to do, its step puts it at the back of the lane. */
function claim(node: Address): Address {
  setStatus(node, Status.idle);
  touch(node);
  return protocolOf(node).jobs?.claim(node) ?? 0;
}

/** Judged by the first node in line alone. Under the lock. */
export function poolBacklogMs(): number {
  const node = Chain.head[POOL + Pool.lane];
  if (node === 0 || Pool.ownerRunsPool[POOL] === 1 || Node.completed[wide(node)] === 0) return 0;
  const eachMs = Node.busyMs[wide(node)] / Node.completed[wide(node)];
  return Math.min(queued(node), roomAfter(node)) * eachMs / Pool.size[POOL];
}

/** Trims a batch whose rest could be running elsewhere. Under the lock. */
export function steal(): boolean {
  for (const seat of seats()) {
    if (seat === here) continue;
    for (const job of members(seat + Seat.jobs)) {
      if (!isShareable(job) || !trim(job)) continue;
      settle();
      publishActivity();
      return true;
    }
  }
  return false;
}

/** Whether another pool thread could start the job's waiting messages. */
export function isShareable(job: Address): boolean {
  const node = Job.node[job];
  return Job.unstarted[job] > 0 && Job.inline[job] === 0 && Task.home[node] === ANY_THREAD &&
    Node.running[node] < Node.concurrency[node];
}
