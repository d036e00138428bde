import process from "node:process";
import { churn } from "../workloads.ts";

/** Measures `churn` once and leaves the result in the environment, so that every side gets the same work. */
export function calibrate(): number {
  const steps = 1_000_000;
  const timeOnce = (): number => {
    const start = performance.now();
    // Using the result keeps the loop from being optimised away.
    return churn(steps) < 0 ? NaN : performance.now() - start;
  };
  process.env.BENCH_STEPS_PER_MS ??= String(steps / Math.min(...Array.from({ length: 20 }, timeOnce)));
  return Number(process.env.BENCH_STEPS_PER_MS);
}

/** The steps of `churn` that take this long on this machine. */
export function stepsFor(microseconds: number): number {
  return Math.round(calibrate() * microseconds / 1000);
}
