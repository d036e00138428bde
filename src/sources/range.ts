/** Ranges of numbers. */

import { invalid } from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";
import { divisibles, END, PENDING, SourceCursor } from "./cursor.ts";
import type { Numbers, Part } from "./parts.ts";
import type { Slice } from "./slice.ts";

/** Options of {@linkcode range}. */
export interface NumberRangeOptions {
  /** The distance between the numbers, above 0. Default: 1. */
  step?: number;
}

/**
 * The numbers from `first` to below `last`, which may be `Infinity`. In a flow, each thread counts through its own parts.
 *
 * @example
 * ```ts
 * import { range } from "@millrace/flow";
 *
 * console.log([...range(0, 10, { step: 4 })]); // [0, 4, 8]
 * ```
 */
export function range(first: number, last: number, options: NumberRangeOptions = {}): Iterable<number> {
  const action = "make a range";
  checkOptions(action, options, ["step"]);
  const { step = 1 } = options;
  if (!Number.isFinite(first)) throw invalid(action, "first", "a finite number", first);
  if (typeof last !== "number" || Number.isNaN(last)) throw invalid(action, "last", "a number", last);
  if (!(Number.isFinite(step) && step > 0)) throw invalid(action, "step", "a finite number above 0", step);
  let count = Math.max(0, Math.ceil((last - first) / step));
  // With a fractional step, the division may round either way.
  if (count > 0 && count < Infinity && first + (count - 1) * step >= last) count--;
  else if (first + count * step < last) count++;
  const numbers = {
    *[Symbol.iterator](): Generator<number, void, undefined> {
      for (let index = 0; index < count; index++) yield first + index * step;
    },
  };
  divisibles.set(numbers, (slice) => new RangeCursor({ kind: "numbers", first, step, from: 0, to: count }, slice));
  return numbers;
}

class RangeCursor extends SourceCursor {
  progress = 0;
  readonly #all: Numbers;
  readonly #slice: Slice;

  constructor(all: Numbers, slice: Slice) {
    super();
    this.#all = all;
    this.#slice = slice;
    if (all.to < Infinity) this.total = all.to;
  }

  poll(): unknown {
    const { first, step, to } = this.#all;
    if (this.progress === to) return END;
    return this.#slice.pauses(this, true) ? PENDING : first + this.progress++ * step;
  }

  override carve(count: number): Part | undefined {
    const from = this.progress;
    this.progress = Math.min(this.#all.to, from + count);
    return from === this.progress ? undefined : { ...this.#all, from, to: this.progress };
  }

  close(): void {}
}
