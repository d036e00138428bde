/** How any thread takes work: commit the last job and claim the next in one section, then run it outside. */

import { members } from "../../memory/chain.ts";
import type { Address } from "../../memory/struct.ts";
import { ANY_THREAD, nextTask, runsHere, Task } from "../../scheduler/lanes.ts";
import { here, Seat, seats } from "../../scheduler/seat.ts";
import type { Pause } from "../../scheduler/work.ts";
import { publishActivity, setStatus, takeReadied, touch } from "./activity.ts";
import { cut, Job, jobProtocolOf } from "./jobs.ts";
import { protocolOf } from "./protocol.ts";
import { Node, Status } from "./records.ts";
import { lastTick, tick } from "./runners.ts";
import { enter, hasInline, leave, run, settle } from "./section.ts";

/** How many times in a row a thread follows its own results before it serves the head of the lane. */
const MAX_BYPASSES = 8;

let bypasses = 0;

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
    job = node === 0 ? 0 : claim(node);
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

/** If the node has more to do, its step puts it at the back of the lane. */
function claim(node: Address): Address {
  setStatus(node, Status.idle);
  touch(node);
  return protocolOf(node).jobs?.claim(node) ?? 0;
}

/** Cuts a batch whose rest could be running elsewhere. Under the lock. */
export function steal(): boolean {
  for (const seat of seats()) {
    if (seat === here) continue;
    for (const job of members(seat + Seat.jobs)) {
      if (!isShareable(job) || !cut(job)) continue;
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
