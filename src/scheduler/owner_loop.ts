/** The owner's share of the work, done in short turns between the user's own code. It never blocks. */

import { POOL } from "../memory/areas.ts";
import { ignorePoison, lock, locked, unlessPoisoned, unlock } from "../memory/lock.ts";
import { afterTurn, backgroundTimeout, isEdge, keepAlive, now } from "../runtime/host.ts";
import { hasWork } from "./ready_queues.ts";
import { hasOpenRequests } from "./requests.ts";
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
import { SLICE_MS, STALL_CHECK_MS, work } from "./work.ts";
import { Pool } from "./worker.ts";

/** How long the owner polls for work, between turns of its event loop, before it sleeps. */
const POLL_MS = 0.1;
/** Edge hosts stop their clocks while code runs, so a slice also ends after this many turns. */
const TURNS_PER_SLICE = 400;

const settled = Promise.resolve();

/**
 * The owner's loop for one lifetime of the heap. Callbacks that outlive the heap find it stopped.
 *
 * A turn is one pass of `#work`. Turns follow each other as microtasks until the time slice is used up, and the next is
 * then deferred until the event loop has run.
 */
export class OwnerLoop {
  #stopped = false;
  #turnIsDue = false;
  #polling = false;
  #parked = false;
  #hasTimer = false;
  /** When the event loop must next run. */
  #sliceEnd = 0;
  /** How many turns there have been since the event loop was last known to run. */
  #turns = 0;
  /** When the next turn was deferred to the event loop, if it is still waiting. */
  #deferredAt: number | undefined;
  #restingSince = 0;
  /** Whether work last came soon after the owner ran out of it. Only then is polling worthwhile. */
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
   * Runs the deferred turn in the current request. On an edge host a timer dies with the request that set it, so that
   * turn might never come. Call this only from a request that is about to wait for the graph: any other could end
   * early, and take the bodies that it had started with it.
   */
  takeOver(): void {
    if (isEdge && this.#deferredAt !== undefined && now() > this.#deferredAt) settled.then(this.#deferredTurn);
  }

  /** Schedules a turn, unless one is due already. */
  #resume(): void {
    if (this.#turnIsDue) return;
    this.#turnIsDue = true;
    settled.then(this.#turn);
  }

  /** Starts a new time slice. Call it only when the event loop has just run. */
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

  /** Takes a turn, or defers it if the slice is used up. Time between turns counts, as async bodies run there. */
  readonly #turn = (): void => {
    if (this.#stopped) return;
    if (isEdge && this.#turns < TURNS_PER_SLICE) this.#sliceEnd = now() + SLICE_MS;
    if (this.#turns++ < TURNS_PER_SLICE && now() <= this.#sliceEnd) return unlessPoisoned(this.#work);
    this.#deferredAt = now();
    afterTurn(this.#deferredTurn);
  };

  readonly #continueAfterAwait = (): void => {
    if (this.#turns++ >= TURNS_PER_SLICE && isEdge) this.#sliceEnd = -Infinity;
    if (!this.#stopped) unlessPoisoned(this.#work);
  };

  readonly #work = (): void => {
    const pause = work.drain(this.#sliceEnd);
    if (typeof pause !== "string") return void pause.then(this.#continueAfterAwait, ignorePoison);
    work.maintain(this.#sliceEnd);
    if (pause === "yield") this.#turns = TURNS_PER_SLICE;
    this.#restingSince = now();
    this.#turnIsDue = false;
    this.#rest();
    updateKeepAlive();
  };

  /** Ends a turn: schedules another if there is work, and otherwise polls or sleeps. */
  #rest(): void {
    lock();
    const busy = hasWork();
    const polls = this.#workComesQuickly && work.isPending() && work.isPoolStarving();
    if (!busy) getSleepy();
    if (!busy && !polls) this.#fallAsleep();
    unlock();
    this.#scheduleStallCheck();
    if (busy) this.#resume();
    else if (!Pool.started[POOL]) return;
    else if (!polls) this.#park();
    else if (!this.#polling) this.#poll();
  }

  /**
   * Returns false if the owner was woken first. Notifying it of each result would cost a busy pool more than many
   * bodies do, so while the pool is at work the owner allows deferred wake-ups, and sets a timer. Under the lock.
   */
  #fallAsleep(): boolean {
    const defersWake = Pool.started[POOL] === 1 && threadsAtWork() > 0;
    allowDeferredWake(defersWake);
    if (defersWake) this.#setTimer();
    return fallAsleep();
  }

  #scheduleStallCheck(): void {
    if (Pool.stallChecks[POOL] & StallCheck.owner) this.#setTimer();
  }

  #setTimer(): void {
    if (this.#hasTimer) return;
    this.#hasTimer = true;
    backgroundTimeout(() => unlessPoisoned(() => this.#onTimer()), STALL_CHECK_MS);
  }

  /** Runs a stall check if one is wanted, and picks up any wake-up that was deferred. */
  #onTimer(): void {
    this.#hasTimer = false;
    if (this.#stopped) return;
    this.#startSlice();
    locked(() => allowDeferredWake(false));
    if (Pool.stallChecks[POOL] & StallCheck.owner) work.checkStalls();
    if (this.#stopped) return;
    this.#scheduleStallCheck();
    if (isAwake()) this.#resume();
  }

  /**
   * The owner's form of spinning: reads its sleep state once per turn of the event loop, and sleeps after `POLL_MS`.
   */
  readonly #poll = (): void => {
    this.#polling = false;
    if (this.#stopped) return;
    if (isAwake()) return this.#resume();
    if (now() - this.#restingSince < POLL_MS) {
      this.#polling = true;
      return afterTurn(this.#pollAfterTurn);
    }
    this.#workComesQuickly = false;
    unlessPoisoned(() => locked(() => this.#fallAsleep()) ? this.#park() : this.#resume());
  };

  readonly #pollAfterTurn = (): void => {
    this.#startSlice();
    this.#poll();
  };

  /** Waits for a notification. A wait that is still pending from an earlier sleep serves for this one too. */
  async #park(): Promise<void> {
    if (this.#parked) return;
    this.#parked = true;
    const waited = await park();
    this.#parked = false;
    if (this.#stopped) return;
    if (waited) this.#startSlice();
    this.#workComesQuickly = now() - this.#restingSince < 3 * POLL_MS;
    if (isAwake()) this.#resume();
    else if (!this.#polling) this.#poll();
  }
}

/** Holds the process open exactly while something is pending. */
export function updateKeepAlive(): void {
  keepAlive(work.isPending() || hasOpenRequests());
}
