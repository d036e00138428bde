import { threaded } from "@millrace/flow";

export const SIDE = 512;

export interface Grids {
  readonly from: Float64Array;
  readonly to: Float64Array;
}

export const nothing = threaded(import.meta, () => {});

export const wave = threaded(import.meta, (index: number, out: Float64Array) => {
  out[index] = Math.sqrt(index) * Math.sin(index);
});

/** One step of heat's diffusion, for some rows. */
export const diffuse = threaded(import.meta, (first: number, last: number, { from, to }: Grids) => {
  for (let row = first; row < last; row++) {
    for (let at = row * SIDE + 1, end = at + SIDE - 2; at < end; at++) {
      to[at] = 0.2 * (from[at] + from[at - 1] + from[at + 1] + from[at - SIDE] + from[at + SIDE]);
    }
  }
});

/** Loops that a program has run before the one that is measured. */
export const others = [
  threaded(import.meta, (index: number, out: Float64Array) => out[index] = index),
  threaded(import.meta, (index: number, out: Float64Array) => out[index] *= 2),
  threaded(import.meta, (index: number, out: Float64Array) => out[index] = Math.max(out[index], 5)),
  threaded(import.meta, (index: number, out: Float64Array) => out[index] -= index & 3),
  threaded(import.meta, (index: number, out: Float64Array) => out[index] = Math.abs(out[index])),
];
