/** The life of a pool thread. */

import { lock, unlock } from "../memory/lock.ts";
import { joinPeers } from "../memory/shares.ts";
import { attach } from "../memory/struct.ts";
import { nextTurn, now } from "../runtime/host.ts";
import { writeOutputDirectly } from "../runtime/stdio.ts";
import { guardAgainstSecondExit } from "../runtime/threads.ts";
import { hasWork } from "./lanes.ts";
import { serveRequests } from "./requests.ts";
import { type Boot, here, Seat, takeSeat } from "./seat.ts";
import {
  fallAsleep,
  hasFlights,
  isAwake,
  joinIdle,
  nap,
  park,
  standBack,
  startWatching,
  unlockAndRing,
  wake,
} from "./sleep.ts";
import { SLICE_MS, work } from "./work.ts";

/** About the price of one sleep and wake-up. */
const SPIN_MS = 0.03;
const LOOKS_PER_CLOCK_READ = 32;
/** A blocked thread wakes faster than a parked one, but its timers wait, so it blocks only briefly. */
const NAP_MS = 1;
const GATHER_MS = 0.05;

/** Joins the pool. Work starts a turn later, because in a bundle the user's code is yet to be evaluated. */
export function becomePoolThread(boot: Boot): void {
  attach(boot.heap);
  takeSeat(boot.seat);
  Atomics.store(Seat.booted, here, 1);
  joinPeers(boot.port);
  writeOutputDirectly();
  guardAgainstSecondExit();
  serveRequests();
  nextTurn().then(loop);
}

async function loop(): Promise<never> {
  for (let deadline = now() + SLICE_MS;;) {
    const pause = work.drain(deadline);
    work.tidy();
    if (typeof pause !== "string") await pause;
    if (pause === "early") standBack(GATHER_MS);
    if (pause === "empty" && !restBriefly()) {
      await nextTurn();
      while (!isAwake()) await park();
    } else if (pause === "late" || now() > deadline) {
      await nextTurn();
    } else {
      continue;
    }
    deadline = now() + SLICE_MS;
  }
}

/** Spins and then naps, and returns whether work has come. If not, the thread is asleep and must park. */
function restBriefly(): boolean {
  lock();
  if (hasWork()) {
    unlock();
    return true;
  }
  startWatching();
  const spins = joinIdle();
  unlock();
  if (spins && spin()) return true;

  lock();
  if (!isAwake() && work.steal()) wake(here);
  const asleep = fallAsleep();
  const mayBlock = !hasFlights(here);
  unlockAndRing();
  return !asleep || (mayBlock && nap(NAP_MS));
}

function spin(): boolean {
  const until = now() + SPIN_MS;
  do {
    for (let look = 0; look < LOOKS_PER_CLOCK_READ; look++) if (isAwake()) return true;
  } while (now() < until);
  return false;
}
