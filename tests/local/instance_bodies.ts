import process from "node:process";
import { parallelFor, type ThreadBuckets, threaded, type ThreadLocal, threadLocal } from "@millrace/flow";
import type { Tally } from "./instance_definitions.ts";

export const count = threaded(import.meta, (_: number, tally: ThreadLocal<Tally>) => tally.local().count++);
export const drop = threaded(
  import.meta,
  (n: number, bins: ThreadBuckets<Int32Array>) => bins.local()[n % bins.local().length]++,
);
export const use = threaded(import.meta, ({ set }: { set: { local(): unknown } }) => void set.local());
export const die = threaded(import.meta, () => process.exit(1));

const own = threadLocal(import.meta, (job: number): Tally => ({ job, count: 0 }));

export const wholeJob = threaded(import.meta, async (length: number) => {
  await using tally = own.instance(length);
  await parallelFor(0, length, count, { data: tally });
  return await tally.combine((a, b) => ({ ...a, count: a.count + b.count }));
});
