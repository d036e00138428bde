/** The body of `parallelSort`. Every pool thread has it without an import. */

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
/** One call partitions at most this many values, so that a long array keeps no other work waiting. */
const PARTITION_LENGTH = 2 ** 20;
const SAMPLES = 31;

/** Each thread's own, by the type of array. */
const partitions = new Map<unknown, typeof partition>();

/** Values to sort. With a `pivot`, they are being partitioned: of the first `seen`, the first `below` go before it. */
export interface SortPiece {
  readonly values: Sortable;
  readonly pivot?: number | bigint;
  readonly takesEquals?: boolean;
  readonly seen?: number;
  readonly below?: number;
}

/** Sorts a short piece, and divides any other in two, for any thread to go on with. */
export function sortPiece(piece: SortPiece, feeder: { add(piece: SortPiece): void }): void {
  const { values } = piece;
  if (values.length <= LEAF_LENGTH) return void values.sort();
  const { pivot = pivotOf(values), takesEquals = false, seen = 0, below = 0 } = piece;
  if (!partitions.has(values.constructor)) {
    partitions.set(values.constructor, specialise(partition, (copy) => copy(values, 0, 0, 0, 0, false)));
  }
  const end = Math.min(values.length, seen + PARTITION_LENGTH);
  const middle = partitions.get(values.constructor)!(values, seen, end, below, pivot, takesEquals);
  if (end < values.length) return feeder.add({ values, pivot, takesEquals, seen: end, below: middle });
  // With nothing below it, the pivot is the least value, so its equals are split off. With none of those, all are NaN.
  if (middle === 0) return takesEquals ? undefined : feeder.add({ values, pivot, takesEquals: true });
  if (middle < values.length) feeder.add({ values: values.subarray(middle) });
  if (!takesEquals) feeder.add({ values: values.subarray(0, middle) });
  // Equal values are in order already, except for -0 and 0.
  else if (pivot === 0) values.subarray(0, middle).sort();
}

/** The median of a random sample, so that no input is slow. NaN sorts last, after `Infinity`. */
function pivotOf(piece: Sortable): number | bigint {
  const sample = Array.from({ length: SAMPLES }, () => piece[Math.floor(Math.random() * piece.length)])
    .map((value) => Number.isNaN(value) ? Infinity : value);
  return sample.sort((a, b) => a < b ? -1 : a > b ? 1 : 0)[SAMPLES >> 1];
}

/**
 * Lomuto's partition, without a branch to mispredict, of the values from `from` up to `to`. Those below `pivot` join
 * the `below` at the front. Returns how many are there then.
 */
function partition(
  values: Sortable,
  from: number,
  to: number,
  below: number,
  pivot: number | bigint,
  takesEquals: boolean,
): number {
  for (let index = from; index < to; index++) {
    const value = values[index];
    values[index] = values[below];
    values[below] = value;
    below += takesEquals ? +(value <= pivot) : +(value < pivot);
  }
  return below;
}

defineOwn(sortPiece);
