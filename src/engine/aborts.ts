/** A log of the calls that failed and the graphs that were cancelled, so that a thread need ask only their signals. */

import { ABORTS } from "../memory/areas.ts";
import { type Address, struct, Word } from "../memory/struct.ts";
import { hasOpenWork, isRetiring, workers } from "../scheduler/worker.ts";
import { requestMaintenance } from "../scheduler/sleep.ts";

const LENGTH = 1024;

/** `count` wraps, and may be read without the lock. */
export const Aborts = struct({ count: "int", ring: { words: LENGTH } });

/** `subject` is a call or a graph. */
export function announceAbort(subject: Address): void {
  Word.at[entryAt(Aborts.count[ABORTS]++)] = subject;
  for (const worker of workers()) if (hasOpenWork(worker) || isRetiring(worker)) requestMaintenance(worker);
}

/** What was announced since `Aborts.count` was `seen`, or nothing if the log no longer reaches that far back. */
export function abortsSince(seen: number): Address[] | undefined {
  const length = Aborts.count[ABORTS] - seen >>> 0;
  return length > LENGTH ? undefined : Array.from({ length }, (_, index) => Word.at[entryAt(seen + index)]);
}

function entryAt(count: number): Address {
  return ABORTS + Aborts.ring + (count & (LENGTH - 1));
}
