/**
 * A ring buffer of the calls that failed and the graphs that were cancelled, so that a thread need poll only their
 * abort signals. Any thread, under the lock.
 */

import { ABORTS } from "../memory/areas.ts";
import { type Address, struct, Word } from "../memory/struct.ts";
import { hasOpenWork, isRetiring, workers } from "../scheduler/worker.ts";
import { requestMaintenance } from "../scheduler/sleep.ts";

const LENGTH = 1024;

/** `count` wraps, and may be read without the lock. */
export const Aborts = struct({ count: "int", ring: { words: LENGTH } });

/** Logs `subject`, a call or a graph, and asks each thread that may be running its bodies to read the log. */
export function announceAbort(subject: Address): void {
  Word.at[entryAt(Aborts.count[ABORTS]++)] = subject;
  for (const worker of workers()) if (hasOpenWork(worker) || isRetiring(worker)) requestMaintenance(worker);
}

/** What was logged since `Aborts.count` was `seen`, or undefined if some of that has been overwritten. */
export function abortsSince(seen: number): Address[] | undefined {
  const length = Aborts.count[ABORTS] - seen >>> 0;
  return length > LENGTH ? undefined : Array.from({ length }, (_, index) => Word.at[entryAt(seen + index)]);
}

function entryAt(count: number): Address {
  return ABORTS + Aborts.ring + (count & (LENGTH - 1));
}
