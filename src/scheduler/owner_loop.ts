/** The owner's share of the work, done in short turns between the user's own code. It never blocks. */

import { POOL } from "../memory/areas.ts";
import { lock, locked, unlessWrecked, unlock } from "../memory/lock.ts";
import { afterTurn, isEdge, keepAlive, now } from "../runtime/host.ts";
import { hasWork } from "./lanes.ts";
import { hasOpenRequests } from "./requests.ts";
import { Pool } from "./seat.ts";
import { fallAsleep, isAwake, onOwnWake, park, startWatching, unpark } from "./sleep.ts";
import { SLICE_MS, work } from "./work.ts";

/** How long the owner looks for a call's answer between turns of its event loop, while answers come that fast. */
const WATCH_MS = 0.1;
/** How long it lets results gather, while the pool has plenty to do. */
const GATHER = { shareOfBacklog: 0.25, leastMs: 0.5, mostMs: 5 };
/** The least that a turn counts for. Edge hosts stop their clocks while code runs. */
const LEAST_TURN_MS = 0.01;

const settled = Promise.resolve();

/** A loop for one lifetime of the heap. Callbacks that outlive it find it stopped. */
export class OwnerLoop {
  #stopped = false;
  #turnIsDue = false;
  #watching = false;
  #gathering = false;
  #parked = false;
  /** Time spent in turns since the event loop last ran. */
  #workedMs = 0;
  #deferredAt: number | undefined;
  #restingSince = 0;
  #answersAreQuick = true;

  constructor() {
    onOwnWake(() => this.#resume());
    startWatching();
  }

  stop(): void {
    this.#stopped = true;
    unpark();
  }

  #resume(): void {
    if (this.#turnIsDue) return;
    this.#turnIsDue = true;
    if (this.#workedMs < SLICE_MS) settled.then(this.#turn);
    else this.#defer();
  }

  #defer(): void {
    this.#deferredAt = now();
    afterTurn(this.#freshTurn);
  }

  /**
   * At the edge a timer dies with the request that set it, so one that is about to wait takes the deferred turn over.
   * No other may: it would end, and take the bodies that it had started with it.
   */
  takeOver(): void {
    if (isEdge && this.#deferredAt !== undefined && now() > this.#deferredAt) settled.then(this.#freshTurn);
  }

  readonly #freshTurn = (): void => {
    if (this.#deferredAt === undefined) return;
    this.#deferredAt = undefined;
    this.#workedMs = 0;
    this.#turn();
  };

  readonly #turn = (): void => {
    if (!this.#stopped) unlessWrecked(this.#work);
  };

  readonly #work = (): void => {
    const start = now();
    const pause = work.drain(start + SLICE_MS - this.#workedMs);
    work.tidy();
    this.#restingSince = now();
    this.#workedMs += pause === "late" ? SLICE_MS : Math.max(LEAST_TURN_MS, this.#restingSince - start);
    this.#turnIsDue = false;
    this.#rest();
    updateKeepAlive();
  };

  #rest(): void {
    const watches = this.#answersAreQuick && work.expectsAnswer();
    lock();
    const busy = hasWork();
    const gatherMs = busy ? 0 : Math.min(GATHER.mostMs, work.poolBacklogMs() * GATHER.shareOfBacklog);
    const gathers = gatherMs >= GATHER.leastMs;
    if (!busy) startWatching();
    if (!busy && !watches && !gathers) fallAsleep();
    unlock();
    if (busy) this.#resume();
    else if (!Pool.started[POOL]) return;
    else if (gathers) this.#gather(gatherMs);
    else if (!watches) this.#park();
    else if (!this.#watching) this.#watch();
  }

  /** Waking the owner for each result would cost a busy pool more than many bodies do. */
  #gather(ms: number): void {
    if (this.#gathering) return;
    this.#gathering = true;
    setTimeout(() => {
      this.#gathering = false;
      if (!this.#watching) this.#watch();
    }, ms);
  }

  readonly #watch = (): void => {
    this.#watching = false;
    if (this.#stopped) return;
    if (isAwake()) return this.#resume();
    if (now() - this.#restingSince < WATCH_MS) {
      this.#watching = true;
      return afterTurn(this.#watch);
    }
    this.#answersAreQuick = false;
    unlessWrecked(() => locked(fallAsleep) ? this.#park() : this.#resume());
  };

  async #park(): Promise<void> {
    if (this.#parked) return;
    this.#parked = true;
    await park();
    this.#parked = false;
    if (this.#stopped) return;
    this.#answersAreQuick = now() - this.#restingSince < 3 * WATCH_MS;
    if (isAwake()) this.#resume();
    else if (!this.#watching) this.#watch();
  }
}

/** Holds the process open exactly while something is pending. */
export function updateKeepAlive(): void {
  keepAlive(work.isPending() || hasOpenRequests());
}
