/** Counting the threads that there is work for, so that the pool starts threads only on demand. */

import { POOL } from "../memory/areas.ts";
import { Chain, Link } from "../memory/chain.ts";
import { firstOf } from "../scheduler/ready_queues.ts";
import { flushOwnerWake, requestMaintenance } from "../scheduler/sleep.ts";
import { Task } from "../scheduler/tasks.ts";
import { asyncWorkOf, ownerWorker, Pool, Worker } from "../scheduler/worker.ts";
import { Node } from "./records.ts";
import { bodiesWaiting } from "./sizing.ts";

/** Asks the owner to start more threads if those already started cannot take all the ready work. */
export function requestThreads(): void {
  if (Pool.unstarted[POOL] === 0 || Chain.size[POOL + Pool.readyQueue] === 0) return;
  const size = Pool.size[POOL];
  let wanted = 0;
  for (let link = Chain.head[POOL + Pool.members]; link !== 0; link = Link.next[link]) {
    const worker = link - Worker.member;
    if (worker !== ownerWorker()) wanted += asyncWorkOf(worker) + Chain.size[worker + Worker.jobs];
  }
  for (
    let graphQueue = Chain.head[POOL + Pool.readyQueue];
    graphQueue !== 0 && wanted < size;
    graphQueue = Link.next[graphQueue]
  ) {
    for (let node = firstOf(graphQueue); node !== 0 && wanted < size; node = Link.next[node]) {
      const most = Math.min(Node.concurrency[node] - Node.running[node], (Task.teamSize[node] || Infinity) - 1);
      wanted += Math.max(1, Math.min(bodiesWaiting(node) + Node.claimed[node], most));
    }
  }
  if (wanted <= Math.max(Pool.wanted[POOL], size - Pool.unstarted[POOL])) return;
  Pool.wanted[POOL] = Math.min(wanted, size);
  requestMaintenance(ownerWorker());
  flushOwnerWake();
}
