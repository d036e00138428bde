/** The body of `parallelSort`. It is here so that every pool thread has it. */

import { specialise } from "../runtime/specialise.ts";
import { defineOwn } from "../modules/registry.ts";

/** What a sort needs of a typed array. */
export interface Sortable {
  readonly length: number;
  [index: number]: number | bigint;
  subarray(start: number, end?: number): Sortable;
  sort(): unknown;
}

/** A piece up to this length is left to the runtime's own sort, which takes a few milliseconds over it. */
export const LEAF_LENGTH: number = 32 * 1024;
const SAMPLES = 31;

/** Each thread's own, by the type of array. */
const partitions = new Map<unknown, typeof partition>();

/** Sorts a short piece, and divides any other in two, for any thread to go on with. */
export function sortPiece(piece: Sortable, feeder: { add(piece: Sortable): void }): void {
  if (!partitions.has(piece.constructor)) {
    partitions.set(piece.constructor, specialise(partition, (copy) => copy(piece.subarray(0, 0), 0, false)));
  }
  const divide = partitions.get(piece.constructor)!;
  if (piece.length <= LEAF_LENGTH) return void piece.sort();
  const pivot = pivotOf(piece);
  let middle = divide(piece, pivot, false);
  // The pivot is the least value. Its equals need sorting only among themselves, for the sake of -0.
  const isLeast = middle === 0;
  if (isLeast) middle = divide(piece, pivot, true);
  // With none at all, every value is NaN.
  if (middle === 0) return;
  if (middle < piece.length) feeder.add(piece.subarray(middle));
  if (!isLeast) feeder.add(piece.subarray(0, middle));
  else if (pivot === 0) piece.subarray(0, middle).sort();
}

/** The median of a random sample, so that no input is slow. NaN sorts last, after `Infinity`. */
function pivotOf(piece: Sortable): number | bigint {
  const sample = Array.from({ length: SAMPLES }, () => piece[Math.floor(Math.random() * piece.length)])
    .map((value) => Number.isNaN(value) ? Infinity : value);
  return sample.sort((a, b) => a < b ? -1 : a > b ? 1 : 0)[SAMPLES >> 1];
}

/** Moves the values below `pivot` to the front, and returns how many there are. It has no branch to mispredict. */
function partition(values: Sortable, pivot: number | bigint, takesEquals: boolean): number {
  let below = 0;
  for (let index = 0; index < values.length; index++) {
    const value = values[index];
    values[index] = values[below];
    values[below] = value;
    below += takesEquals ? +(value <= pivot) : +(value < pivot);
  }
  return below;
}

defineOwn(sortPiece);
