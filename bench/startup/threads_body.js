import process from "node:process";

/** @type {typeof import("@millrace/flow")} */
export const flow = await import(String(process.env.BENCH_BUILT_LIBRARY));

/** Holds its thread until every other has come. */
export const meet = flow.threaded(
  import.meta,
  (/** @type {{ met: Int32Array, threads: number }} */ { met, threads }) => {
    if (Atomics.add(met, 0, 1) + 1 === threads) Atomics.notify(met, 0);
    for (let count; (count = Atomics.load(met, 0)) < threads;) Atomics.wait(met, 0, count);
  },
);
