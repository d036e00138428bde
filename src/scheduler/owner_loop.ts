/** The owner's share of the work, done in short turns between the user's own code. It never blocks. */

import { POOL } from "../memory/areas.ts";
import { ignorePoison, lock, locked, unlessPoisoned, unlock } from "../memory/lock.ts";
import { afterTurn, backgroundTimeout, isEdge, keepAlive, now } from "../runtime/host.ts";
import { hasWork } from "./ready_queues.ts";
import { hasOpenRequests } from "./requests.ts";
import { Pool } from "./worker.ts";
import {
  allowDeferredWake,
  fallAsleep,
  getSleepy,
  isAwake,
  onOwnWake,
  park,
  StallCheck,
  threadsAtWork,
  unpark,
} from "./sleep.ts";
import { SLICE_MS, SLOW_STALL_CHECK_MS, STALL_CHECK_MS, work } from "./work.ts";

/** How long the owner looks for work between turns of its event loop, while work comes that fast. */
const WATCH_MS = 0.1;
/** Edge hosts stop their clocks while code runs, so a slice also ends after this many turns. */
const TURNS_PER_SLICE = 400;

const settled = Promise.resolve();

/** A loop for one lifetime of the heap. Callbacks that outlive it find it stopped. */
export class OwnerLoop {
  #stopped = false;
  #turnIsDue = false;
  #watching = false;
  #parked = false;
  /** The `Patrol`s whose timers are set. */
  #timers = 0;
  /** When the event loop must next run, and how many turns there have been since it was last known to. */
  #sliceEnd = 0;
  #turns = 0;
  #deferredAt: number | undefined;
  #restingSince = 0;
  #workComesQuickly = true;

  constructor() {
    onOwnWake(() => this.#resume());
    getSleepy();
  }

  stop(): void {
    this.#stopped = true;
    unpark();
  }

  /**
   * At the edge a timer dies with the request that set it, so one that is about to wait takes the deferred turn over.
   * No other may: it would end, and take the bodies that it had started with it.
   */
  takeOver(): void {
    if (isEdge && this.#deferredAt !== undefined && now() > this.#deferredAt) settled.then(this.#deferredTurn);
  }

  #resume(): void {
    if (this.#turnIsDue) return;
    this.#turnIsDue = true;
    settled.then(this.#turn);
  }

  /** For a callback of the event loop, which has therefore just run. */
  #startSlice(): void {
    this.#sliceEnd = now() + SLICE_MS;
    this.#turns = 0;
  }

  readonly #deferredTurn = (): void => {
    if (this.#deferredAt === undefined) return;
    this.#deferredAt = undefined;
    this.#startSlice();
    this.#turn();
  };

  /** The time between turns counts too, as async bodies do their work there. */
  readonly #turn = (): void => {
    if (this.#stopped) return;
    if (isEdge && this.#turns < TURNS_PER_SLICE) this.#sliceEnd = now() + SLICE_MS;
    if (this.#turns++ < TURNS_PER_SLICE && now() <= this.#sliceEnd) return unlessPoisoned(this.#work);
    this.#deferredAt = now();
    afterTurn(this.#deferredTurn);
  };

  readonly #goOn = (): void => {
    if (this.#turns++ >= TURNS_PER_SLICE && isEdge) this.#sliceEnd = -Infinity;
    if (!this.#stopped) unlessPoisoned(this.#work);
  };

  readonly #work = (): void => {
    const pause = work.drain(this.#sliceEnd);
    if (typeof pause !== "string") return void pause.then(this.#goOn, ignorePoison);
    work.maintain(this.#sliceEnd);
    if (pause === "yield") this.#turns = TURNS_PER_SLICE;
    this.#restingSince = now();
    this.#turnIsDue = false;
    this.#rest();
    updateKeepAlive();
  };

  #rest(): void {
    lock();
    const busy = hasWork();
    const watches = this.#workComesQuickly && work.isPending() && work.isPoolStarving();
    if (!busy) getSleepy();
    if (!busy && !watches) this.#fallAsleep();
    unlock();
    this.#scheduleStallCheck();
    if (busy) this.#resume();
    else if (!Pool.started[POOL]) return;
    else if (!watches) this.#park();
    else if (!this.#watching) this.#watch();
  }

  /** Waking the owner for each result would cost a busy pool more than many bodies do, so it dozes. Under the lock. */
  #fallAsleep(): boolean {
    const defersWake = Pool.started[POOL] === 1 && threadsAtWork() > 0;
    allowDeferredWake(defersWake);
    if (defersWake) this.#setTimer(Pool.stallChecks[POOL] & StallCheck.slow || StallCheck.owner);
    return fallAsleep();
  }

  #scheduleStallCheck(): void {
    if (Pool.stallChecks[POOL] & StallCheck.owner) this.#setTimer(StallCheck.owner);
    if (Pool.stallChecks[POOL] & StallCheck.slow) this.#setTimer(StallCheck.slow);
  }

  #setTimer(check: number): void {
    if (this.#timers & check) return;
    this.#timers |= check;
    const ms = check === StallCheck.slow ? SLOW_STALL_CHECK_MS : STALL_CHECK_MS;
    backgroundTimeout(() => unlessPoisoned(() => this.#onTimer(check)), ms);
  }

  #onTimer(check: number): void {
    this.#timers &= ~check;
    if (this.#stopped) return;
    this.#startSlice();
    locked(() => allowDeferredWake(false));
    if (Pool.stallChecks[POOL] & check) check === StallCheck.slow ? work.checkStallsSlowly() : work.checkStalls();
    if (this.#stopped) return;
    this.#scheduleStallCheck();
    if (isAwake()) this.#resume();
  }

  readonly #watch = (): void => {
    this.#watching = false;
    if (this.#stopped) return;
    if (isAwake()) return this.#resume();
    if (now() - this.#restingSince < WATCH_MS) {
      this.#watching = true;
      return afterTurn(this.#watchAfterTurn);
    }
    this.#workComesQuickly = false;
    unlessPoisoned(() => locked(() => this.#fallAsleep()) ? this.#park() : this.#resume());
  };

  readonly #watchAfterTurn = (): void => {
    this.#startSlice();
    this.#watch();
  };

  async #park(): Promise<void> {
    if (this.#parked) return;
    this.#parked = true;
    const waited = await park();
    this.#parked = false;
    if (this.#stopped) return;
    if (waited) this.#startSlice();
    this.#workComesQuickly = now() - this.#restingSince < 3 * WATCH_MS;
    if (isAwake()) this.#resume();
    else if (!this.#watching) this.#watch();
  }
}

/** Holds the process open exactly while something is pending. */
export function updateKeepAlive(): void {
  keepAlive(work.isPending() || hasOpenRequests());
}
