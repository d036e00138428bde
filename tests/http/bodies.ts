import { type BodyContext, threaded } from "@millrace/flow";
import { bump, type Counter, type Gate, pass, passBlocking } from "../support/gates.ts";

export const measure = threaded(import.meta, (word: string) => {
  if (word === "boom") throw new RangeError("No such word");
  return word.length;
});

export const reverse = threaded(import.meta, (bytes: Uint8Array) => bytes.reverse());

export const held = threaded(import.meta, async (word: string, { data }: BodyContext<Gate>) => {
  await pass(data);
  return word;
});

export interface Watch {
  readonly started: Counter;
  readonly aborted: Counter;
}

/** Returns only once it is aborted. */
export const endless = threaded(import.meta, async (_: unknown, { data, signal }: BodyContext<Watch>) => {
  const aborted = new Promise((resolve) => signal.addEventListener("abort", resolve));
  bump(data.started);
  await aborted;
  bump(data.aborted);
});

/** Holds its thread for "hog", whatever its signal says. */
export const deaf = threaded(import.meta, (word: string, { data }: BodyContext<Gate>) => {
  if (word === "hog") passBlocking(data);
  return word;
});
