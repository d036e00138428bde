import process from "node:process";
import { currentThreadIndex, isMain, scratchPool, threadBuckets, threaded, threadLocal } from "@millrace/flow";
import { bump, type Counter, type Gate, pass } from "../support/gates.ts";
import { onEveryThread } from "./every_thread.ts";

let made = 0;

export const identity = threadLocal(import.meta, () => ({ thread: currentThreadIndex(), serial: ++made }));
export const total = threadLocal(import.meta, () => ({ sum: 0 }));
export const anything = threadLocal<unknown>(import.meta, () => "initial");
export const single = threadLocal(import.meta, () => "mine", { count: 1 });

export const identify = onEveryThread(import.meta, () => {
  const existed = identity.exists();
  return { existed, isStable: identity.local() === identity.local(), ...identity.local() };
});

export const add = threaded(import.meta, (n: number) => void (total.local().sum += n));
export const keep = onEveryThread(import.meta, (value: unknown) => anything.set(value));
export const keepFunction = onEveryThread(import.meta, () => anything.set({ parser: { parse: () => {} } }));
export const useSingle = threaded(import.meta, (_: void) => single.local());
export const askForValues = threaded(import.meta, (_: void) => total.values());

/** Set to make this thread's next initialiser of `fragile` throw. */
export const faults = { failsNext: false };

export const fragile = threadLocal(import.meta, () => {
  if (!faults.failsNext) return "sound";
  faults.failsNext = false;
  throw new RangeError("no connection");
}, { count: 1 });

export const useFragile = threaded(import.meta, (fails: boolean) => {
  faults.failsNext = fails;
  return fragile.local();
});

export const circular = threadLocal(import.meta, (): number => circular.local() + 1);
export const useCircular = threaded(import.meta, (_: void) => circular.local());

export interface Lease {
  /** Counts disposals that ran on the value's own thread. */
  readonly disposed: Counter;
  readonly fails?: boolean;
}

export const lease = threadLocal<(Lease & { thread: number }) | undefined>(import.meta, () => undefined, {
  async dispose(value) {
    await new Promise((resolve) => setTimeout(resolve));
    if (value?.thread === currentThreadIndex()) bump(value.disposed);
    if (value?.fails) throw new RangeError("cannot close");
  },
});

export const takeLease = onEveryThread(import.meta, (terms: Lease) => {
  lease.set({ ...terms, thread: currentThreadIndex() });
});

export const histogram = threadBuckets(import.meta, Float64Array, 4);
export const wide = threadBuckets(import.meta, BigInt64Array, 1);
export const narrow = threadBuckets(import.meta, Uint8Array, 3, { count: 1 });

export const tally = threaded(import.meta, (n: number) => void histogram.local()[n % 4]++);
export const tallyEverywhere = onEveryThread(import.meta, (bin: number) => ++histogram.local()[bin]);
export const useNarrow = threaded(import.meta, (_: void) => ++narrow.local()[0]);
export const countBuckets = threaded(import.meta, (_: void) => histogram.values().length);

export const tallyThenWait = threaded(import.meta, async (gate: Gate) => {
  histogram.local()[0]++;
  await pass(gate);
  return histogram.local()[1];
});

export const useAllAndDie = threaded(import.meta, (_: void) => {
  total.local().sum++;
  single.local();
  histogram.local()[0]++;
  if (!isMain) process.exit(3);
});

export const scratch = scratchPool(import.meta, () => ({ user: -1 }));

/** Whether its scratch value stayed its own across an `await`. */
export const holdScratch = threaded(import.meta, async ({ user, gate }: { user: number; gate: Gate }) => {
  const { value, release } = scratch.acquire();
  value.user = user;
  await pass(gate);
  const isUntouched = value.user === user;
  release();
  return isUntouched;
});
