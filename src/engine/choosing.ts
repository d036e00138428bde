/** Which work a thread takes next. */

import { POOL } from "../memory/areas.ts";
import { Chain, members } from "../memory/chain.ts";
import { type Address, wide } from "../memory/struct.ts";
import { ANY_THREAD, nextTask, runsHere, Task } from "../scheduler/lanes.ts";
import { here, Pool, Seat, seats } from "../scheduler/seat.ts";
import { publishActivity, setStatus, takeReadied, touch } from "./activity.ts";
import { Job, trim } from "./jobs.ts";
import { protocolOf } from "./protocol.ts";
import { Node, queued, Status } from "./records.ts";
import { roomAfter } from "./room.ts";
import { settle } from "./settling.ts";

/** How many times in a row a thread follows its own results before it serves the head of the lane. */
const MAX_BYPASSES = 8;

/** It belongs to the thread. */
export let bypasses = 0;

/** Prefers the node that this thread has just fed, whose messages are in its cache, and for which nobody need wake. */
export function chooseNode(): Address {
  const next = nextTask();
  const fed = takeReadied();
  const follows = fed !== 0 && fed !== next && bypasses < MAX_BYPASSES && Node.status[fed] === Status.ready &&
    runsHere(fed) && Task.priority[fed] >= Task.priority[next];
  bypasses = follows ? bypasses + 1 : 0;
  return follows ? fed : next;
}

/** If the node has more to do, its step puts it at the back of the lane. */
export function claimNode(node: Address): Address {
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
