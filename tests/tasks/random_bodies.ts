/** The bodies of random flows. What each does with an item depends only on the item and its step's habits. */

import { type BodyContext, threaded } from "@millrace/flow";
import { stall } from "./probe.ts";

/** One item in so many awaits, stalls or fails. With 0, none does. */
export interface Habits {
  readonly salt: number;
  readonly awaits: number;
  readonly stalls: number;
  readonly fails: number;
  /** Whether a flatMap fails after its values, and not before them. */
  readonly failsLate: boolean;
}

function mix(n: number, salt: number): number {
  return Math.imul(n + salt + 1, 0x9e3779b1) >>> 12;
}

function isOneIn(every: number, n: number, salt: number): boolean {
  return every > 0 && mix(n, salt) % every === 0;
}

function check(n: number, { fails, salt }: Habits): void {
  if (isOneIn(fails, n, salt + 1)) throw new RangeError(`No ${n} in ${salt}`);
}

/** What the bodies compute, without their waits. */
export const plain = {
  map: (n: number, habits: Habits): number => (check(n, habits), mix(n, habits.salt)),
  filter: (n: number, habits: Habits): boolean => (check(n, habits), !isOneIn(3, n, habits.salt)),
  *flatMap(n: number, habits: Habits): Generator<number> {
    if (!habits.failsLate) check(n, habits);
    for (let index = 0; index < mix(n, habits.salt) % 4; index++) yield n + index;
    check(n, habits);
  },
};

function afterWaits<T>(n: number, { salt, awaits, stalls }: Habits, compute: () => T): T | Promise<T> {
  if (isOneIn(stalls, n, salt + 2)) stall(1);
  if (!isOneIn(awaits, n, salt + 3)) return compute();
  return new Promise((resolve) => isOneIn(50, n, salt + 4) ? setTimeout(resolve) : resolve(0)).then(compute);
}

async function* later(values: Iterable<number>): AsyncGenerator<number> {
  yield* values;
}

export const map = threaded(
  import.meta,
  (n: number, { data }: BodyContext<Habits>) => afterWaits(n, data, () => plain.map(n, data)),
);
export const filter = threaded(
  import.meta,
  (n: number, { data }: BodyContext<Habits>) => afterWaits(n, data, () => plain.filter(n, data)),
);
export const flatMap = threaded(import.meta, (n: number, { data }: BodyContext<Habits>) => {
  const values = plain.flatMap(n, data);
  return afterWaits(n, data, () => isOneIn(data.awaits, n, data.salt + 5) ? later(values) : values);
});
