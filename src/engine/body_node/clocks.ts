/**
 * The pool's async jobs that have a timeout. Each node lists its own oldest first, so the owner's search for overdue
 * jobs can stop at the first that is not. Any thread, under the lock.
 */

import { GRAPHS } from "../../memory/areas.ts";
import { append, Chain, Link, members, unlink } from "../../memory/chain.ts";
import { type Address, wide } from "../../memory/struct.ts";
import { requestStallCheck, StallCheck } from "../../scheduler/sleep.ts";
import { Job } from "../jobs.ts";
import { Graphs } from "../records.ts";
import { Body } from "./record.ts";

export function startClock(job: Address): void {
  const node = Job.node[job];
  if (Chain.size[node + Body.clocked] === 0) append(GRAPHS + Graphs.clocked, node + Body.clockedNode);
  append(node + Body.clocked, job + Job.clocked);
  Job.seenAt[wide(job)] = 0;
  Job.isClocked[job] = 1;
  requestStallCheck(StallCheck.owner);
}

export function stopClock(job: Address): void {
  if (Job.isClocked[job] === 0) return;
  const node = Job.node[job];
  Job.isClocked[job] = 0;
  unlink(node + Body.clocked, job + Job.clocked);
  if (Chain.size[node + Body.clocked] === 0) unlink(GRAPHS + Graphs.clocked, node + Body.clockedNode);
}

/** Starts the timeout of new async jobs at `time`, and returns the jobs that are more than `graceMs` past theirs. */
export function overdueAsyncJobs(time: number, graceMs: number): Address[] {
  const overdue: Address[] = [];
  for (const node of members(GRAPHS + Graphs.clocked, Body.clockedNode)) {
    for (let link = Chain.tail[node + Body.clocked]; link !== 0; link = Link.previous[link]) {
      if (Job.seenAt[wide(link - Job.clocked)] !== 0) break;
      Job.seenAt[wide(link - Job.clocked)] = time;
    }
    for (let link = Chain.head[node + Body.clocked]; link !== 0; link = Link.next[link]) {
      if (!isOverdue(link - Job.clocked, time - graceMs)) break;
      overdue.push(link - Job.clocked);
    }
  }
  return overdue;
}

/** Whether the job's timeout has passed at `time`. The job must be a pool thread's, and not abandoned. */
export function isOverdue(job: Address, time: number): boolean {
  return Job.seenAt[wide(job)] > 0 && time > Job.seenAt[wide(job)] + Body.timeoutMs[wide(Job.node[job])];
}
