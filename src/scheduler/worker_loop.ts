/** A pool thread's main loop: run tasks, then spin, block and park until there are more. */

import { POOL } from "../memory/areas.ts";
import { joinPeers } from "../memory/attachments.ts";
import { lock } from "../memory/lock.ts";
import { attach } from "../memory/struct.ts";
import { pathOf } from "../modules/files.ts";
import { adoptSetting, hideScriptAmong } from "../modules/setting.ts";
import { alignClock, backgroundTimeout, nextTurn, now } from "../runtime/host.ts";
import { writeOutputDirectly } from "../runtime/stdio.ts";
import { guardAgainstSecondExit } from "../runtime/threads.ts";
import { hasWork } from "./ready_queues.ts";
import { serveRequests } from "./requests.ts";
import {
  blockBriefly,
  fallAsleep,
  flushOwnerWake,
  getSleepy,
  isAwake,
  joinIdle,
  park,
  unlockAndNotify,
  volunteerAsMonitor,
} from "./sleep.ts";
import { type PoolWork, SLICE_MS, STALL_CHECK_MS } from "./work.ts";
import { becomeWorker, type Boot, hasOpenWork, isRetiring, ownerWorker, Pool, thisWorker, Worker } from "./worker.ts";

/** How long an idle thread spins. It is about the cost of one sleep and wake-up. */
const SPIN_MS = 0.03;
const POLLS_PER_CLOCK_READ = 32;
/** A blocked thread wakes faster than a parked one, but its timers wait, so it blocks only briefly. */
const BLOCK_MS = 1;

let work: PoolWork;
let hasTimer = false;

/** Joins the pool. Work starts a turn later, because in a bundle the user's code is yet to be evaluated. */
export function becomePoolThread(boot: Boot, poolWork: PoolWork, entry = ""): void {
  work = poolWork;
  attach(boot.heap);
  becomeWorker(boot.worker);
  Atomics.store(Worker.booted, thisWorker, 1);
  joinPeers(thisWorker + Worker.peer, ownerWorker() + Worker.peer, boot.port);
  writeOutputDirectly();
  guardAgainstSecondExit();
  serveRequests();
  adoptSetting(boot.setting);
  alignClock(boot.wallShift);
  // In a bundle, this thread is still importing the user's script, which must not take itself for the main program.
  nextTurn().then(hideScriptAmong([{ path: entry.startsWith("file:") ? pathOf(entry) : entry }])).then(loop);
}

async function loop(): Promise<never> {
  for (let deadline = now() + SLICE_MS;;) {
    const pause = work.drain(deadline);
    work.maintain(deadline);
    if (typeof pause !== "string") await pause;
    if (pause === "empty" && !restBriefly()) {
      await nextTurn();
      while (!isAwake()) await park();
    } else if (pause === "yield" || now() > deadline) {
      await nextTurn();
    } else {
      continue;
    }
    deadline = now() + SLICE_MS;
  }
}

/**
 * Searches once more, spins, and then blocks briefly. Returns whether there is work. If not, the thread is `ASLEEP` and
 * must park. The README beside this file has the protocol.
 */
function restBriefly(): boolean {
  lock();
  const isIdle = !hasWork();
  if (isIdle) getSleepy();
  const spins = isIdle && joinIdle();
  if (isIdle) flushOwnerWake();
  unlockAndNotify();
  if (!isIdle || (spins && spin())) return true;

  lock();
  if (!isAwake()) work.steal();
  const asleep = fallAsleep();
  const mayBlock = !hasOpenWork(thisWorker) && !isRetiring(thisWorker) && Worker.pendingRequests[thisWorker] <= 0;
  if (asleep) volunteerAsMonitor();
  unlockAndNotify();
  scheduleStallCheck();
  return !asleep || (mayBlock && blockBriefly(BLOCK_MS));
}

/** Keeps a timer going while this thread is the monitor. With a timer, it can sleep and wake like any other thread. */
function scheduleStallCheck(): void {
  if (hasTimer || Pool.monitor[POOL] !== thisWorker) return;
  hasTimer = true;
  backgroundTimeout(() => {
    hasTimer = false;
    work.checkStalls();
    scheduleStallCheck();
  }, STALL_CHECK_MS);
}

/** Spins for up to `SPIN_MS`, and returns whether this thread was woken. */
function spin(): boolean {
  const until = now() + SPIN_MS;
  do {
    for (let poll = 0; poll < POLLS_PER_CLOCK_READ; poll++) if (isAwake()) return true;
  } while (now() < until);
  return false;
}
