import { deepStrictEqual } from "node:assert";
import process from "node:process";
import { type BodyContext, currentThreadIndex, threaded } from "@millrace/flow";
import { churn as churnHere } from "../../bench/workloads.ts";
import { currentRuntime, type Runtime } from "../../scripts/runtimes.ts";
import { type Gate, passBlocking } from "../support/gates.ts";
import { sampleError, samples } from "./samples.ts";

export const churn = threaded(import.meta, (steps: number) => churnHere(steps));

export interface Squared {
  readonly n: number;
  readonly square: number;
  readonly runtime: Runtime;
}

export const square = threaded(import.meta, (n: number): Squared => ({ n, square: n * n, runtime: currentRuntime }));

/** Checks the samples that it is sent and returns its own, so that two faults cannot cancel out. */
export const exchange = threaded(import.meta, (sent: unknown) => {
  if (sent === "throw") throw sampleError();
  deepStrictEqual(sent, samples());
  return samples();
});

/** Returns the index of its thread. */
export const block = threaded(import.meta, (_: unknown, { data }: BodyContext<Gate>) => {
  passBlocking(data);
  return currentThreadIndex();
});

export const exitThread = threaded(import.meta, (word: string) => word === "exit" ? process.exit(1) : word);

export function dieOfPoison(word: string): string {
  if (word === "poison") process.kill(process.pid, "SIGKILL");
  return word;
}
