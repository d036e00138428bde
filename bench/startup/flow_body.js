import process from "node:process";

/** @type {typeof import("@millrace/flow")} */
export const flow = await import(String(process.env.BENCH_BUILT_LIBRARY));

export const addOne = flow.threaded(import.meta, (/** @type {number} */ n) => n + 1);
