// Usage: map.js COUNT STEPS
import process from "node:process";
import { churn } from "./churn.js";

/** @type {typeof import("@millrace/flow")} */
const { configure, isMain, parallelMap, threaded } = await import(String(process.env.BENCH_BUILT_LIBRARY));

const body = threaded(import.meta, churn);

if (isMain) {
  const [count, steps] = process.argv.slice(2).map(Number);
  configure({ threads: 2, ownerWorks: true });
  const results = await parallelMap(Array(count).fill(steps), body);
  console.log(`${results.reduce((sum, result) => sum + result)}`);
}
