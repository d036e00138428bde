/** The owner's share of the work, done in short turns between the user's own code. It never blocks. */

import { POOL } from "../memory/areas.ts";
import { ignoreWreck, lock, locked, unlessWrecked, unlock } from "../memory/lock.ts";
import { afterTurn, backgroundTimeout, isEdge, keepAlive, now } from "../runtime/host.ts";
import { hasWork } from "./lanes.ts";
import { hasOpenRequests } from "./requests.ts";
import { Pool } from "./seat.ts";
import {
  fallAsleep,
  isAwake,
  onOwnWake,
  park,
  Patrol,
  setDozing,
  startWatching,
  threadsAtWork,
  unpark,
} from "./sleep.ts";
import { PATROL_MS, SLICE_MS, SLOW_PATROL_MS, work } from "./work.ts";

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
    startWatching();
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
    if (this.#turns++ < TURNS_PER_SLICE && now() <= this.#sliceEnd) return unlessWrecked(this.#work);
    this.#deferredAt = now();
    afterTurn(this.#deferredTurn);
  };

  readonly #goOn = (): void => {
    if (this.#turns++ >= TURNS_PER_SLICE && isEdge) this.#sliceEnd = -Infinity;
    if (!this.#stopped) unlessWrecked(this.#work);
  };

  readonly #work = (): void => {
    const pause = work.drain(this.#sliceEnd);
    if (typeof pause !== "string") return void pause.then(this.#goOn, ignoreWreck);
    work.tidy(this.#sliceEnd);
    if (pause === "late") this.#turns = TURNS_PER_SLICE;
    this.#restingSince = now();
    this.#turnIsDue = false;
    this.#rest();
    updateKeepAlive();
  };

  #rest(): void {
    lock();
    const busy = hasWork();
    const watches = this.#workComesQuickly && work.isPending() && work.isPoolHungry();
    if (!busy) startWatching();
    if (!busy && !watches) this.#fallAsleep();
    unlock();
    this.#keepWatch();
    if (busy) this.#resume();
    else if (!Pool.started[POOL]) return;
    else if (!watches) this.#park();
    else if (!this.#watching) this.#watch();
  }

  /** Waking the owner for each result would cost a busy pool more than many bodies do, so it dozes. Under the lock. */
  #fallAsleep(): boolean {
    const dozes = Pool.started[POOL] === 1 && threadsAtWork() > 0;
    setDozing(dozes);
    if (dozes) this.#setTimer(Pool.patrols[POOL] & Patrol.slow || Patrol.owner);
    return fallAsleep();
  }

  #keepWatch(): void {
    if (Pool.patrols[POOL] & Patrol.owner) this.#setTimer(Patrol.owner);
    if (Pool.patrols[POOL] & Patrol.slow) this.#setTimer(Patrol.slow);
  }

  #setTimer(patrol: number): void {
    if (this.#timers & patrol) return;
    this.#timers |= patrol;
    const ms = patrol === Patrol.slow ? SLOW_PATROL_MS : PATROL_MS;
    backgroundTimeout(() => unlessWrecked(() => this.#onTimer(patrol)), ms);
  }

  #onTimer(patrol: number): void {
    this.#timers &= ~patrol;
    if (this.#stopped) return;
    this.#startSlice();
    locked(() => setDozing(false));
    if (Pool.patrols[POOL] & patrol) patrol === Patrol.slow ? work.patrolSlowly() : work.patrol();
    if (this.#stopped) return;
    this.#keepWatch();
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
    unlessWrecked(() => locked(() => this.#fallAsleep()) ? this.#park() : this.#resume());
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
