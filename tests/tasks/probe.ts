/** One body for each algorithm. They all do what a probe tells them to, and record in it what happened. */

import { type BodyContext, currentThreadIndex, isMain, threaded } from "@millrace/flow";
import { bump, type Counter, counter, enter, exit, type Gate, gate, reaches, valueOf } from "../support/gates.ts";

export interface Conduct {
  /** How long each index from `stallsFrom` on holds its thread, until the gate is opened. */
  readonly stallMs?: number;
  readonly stallsFrom?: number;
  /** Whether each call awaits the opening of the gate. */
  readonly awaits?: boolean;
  readonly failsAt?: number;
}

export interface Probe extends Conduct {
  readonly gate: Gate;
  /** How often each index was visited, and how many calls the owner ran. */
  readonly visits: Int32Array<SharedArrayBuffer>;
  readonly onOwner: Counter;
  /** How many indices have been passed, in either pass of a scan. */
  readonly passed: Counter;
}

export function probeOf(count: number, conduct: Conduct = {}): Probe {
  return {
    ...conduct,
    gate: gate(),
    visits: new Int32Array(new SharedArrayBuffer(4 * count)),
    onOwner: counter(),
    passed: counter(),
  };
}

/** Longer than the owner may go without a turn of its event loop. */
export const OVER_BUDGET_MS = 5;

/** How many calls have stalled on the owner since a test last cleared this. */
export const stalled = { calls: 0 };

const NEVER = counter();

/** Holds the thread as computing would, but needs no core. */
export function stall(ms: number = OVER_BUDGET_MS): void {
  if (isMain) stalled.calls++;
  Atomics.wait(NEVER, 0, 0, ms);
}

function visit<T>(first: number, last: number, probe: Probe, result: T, isFinal = true): T | Promise<T> {
  const { gate, stallMs = 0, stallsFrom = 0 } = probe;
  if (currentThreadIndex() === 0) bump(probe.onOwner);
  if (isMain && stallMs > 0 && last > stallsFrom) stalled.calls++;
  enter(gate);
  const finish = (): T => {
    try {
      for (let index = first; index < last; index++) {
        if (index === probe.failsAt) throw new RangeError(`No ${index}`);
        if (stallMs > 0 && index >= stallsFrom && valueOf(gate.opened) === 0) Atomics.wait(gate.opened, 0, 0, stallMs);
        Atomics.add(probe.passed, 0, 1);
        if (isFinal) Atomics.add(probe.visits, index, 1);
      }
      return result;
    } finally {
      exit(gate);
    }
  };
  return probe.awaits ? reaches(gate.opened).then(finish) : finish();
}

export type Item = readonly [index: number, probe: Probe];

export const atIndex = threaded(import.meta, (index: number, probe: Probe) => visit(index, index + 1, probe, index));
export const overRange = threaded(
  import.meta,
  (first: number, last: number, probe: Probe) => visit(first, last, probe, 0),
);
export const atItem = threaded(import.meta, ([index, probe]: Item) => visit(index, index + 1, probe, index));
export const atStep = threaded(import.meta, (n: number, { data }: BodyContext<Probe>) => visit(n, n + 1, data, [n]));
export const addItem = threaded(import.meta, (sum: number, [n, probe]: Item) => visit(n, n + 1, probe, sum + 1));

export const reduceRange = threaded(import.meta, (first: number, last: number, sum: number, probe: Probe) => {
  return visit(first, last, probe, sum + last - first);
});

export const scanRange = threaded(
  import.meta,
  (first: number, last: number, sum: number, isFinal: boolean, probe: Probe) => {
    return visit(first, last, probe, sum + last - first, isFinal);
  },
);
