import { type BodyContext, threaded } from "@millrace/flow";
import { bump, type Counter, type Gate, pass } from "../support/gates.ts";

/** Returns how many firings there have been, this one included. */
export const fire = threaded(import.meta, ({ data: firings }: BodyContext<Counter>) => bump(firings));

export const wait = threaded(import.meta, ({ data }: BodyContext<Gate>) => pass(data));

export const increment = threaded(import.meta, (context: BodyContext<unknown, number>) => ++context.state);

export const explode = threaded(import.meta, (): void => {
  throw new RangeError("boom");
});

export interface Cell {
  readonly grid: Int32Array;
  readonly index: number;
  readonly above: number[];
}

/** Counts the paths that lead to a cell, which is right only if the cells before it are done. */
export const countPaths = threaded(import.meta, ({ data: { grid, index, above } }: BodyContext<Cell>) => {
  grid[index] = above.length === 0 ? 1 : above.reduce((paths, other) => paths + grid[other], 0);
});
