/** The bodies know these only by their types, so a thread imports this module for the sake of an instance alone. */

import { threadBuckets, threadLocal } from "@millrace/flow";
import { bump, type Counter } from "../support/gates.ts";

export interface Tally {
  readonly job: number;
  readonly disposals?: Counter;
  count: number;
}

export const tallies = threadLocal(import.meta, (start: Omit<Tally, "count">): Tally => ({ ...start, count: 0 }), {
  dispose: ({ disposals }) => disposals && bump(disposals),
});
export const single = threadLocal(import.meta, () => 0, { count: 1 });
export const bins = threadBuckets(import.meta, Int32Array, 3);
