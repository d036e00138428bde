/** Ranges of numbers. */

import { invalid } from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";
import { divisibles, END, PENDING, SourceCursor } from "./cursor.ts";
import type { Numbers, Part } from "./parts.ts";

/** Options of {@linkcode range}. */
export interface NumberRangeOptions {
  /** The distance between the numbers, above 0. Default: 1. */
  step?: number;
}

/**
 * The numbers from `first` to below `last`, which may be `Infinity`. In a flow, each thread counts through its own
 * pieces.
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
  divisibles.set(numbers, () => new RangeCursor({ kind: "numbers", first, step, count }));
  return numbers;
}

class RangeCursor extends SourceCursor {
  progress = 0;
  readonly #all: Numbers;

  constructor(all: Numbers) {
    super();
    this.#all = all;
    if (all.count < Infinity) this.total = all.count;
  }

  poll(): unknown {
    const { first, step, count } = this.#all;
    if (this.progress === count) return END;
    return this.pauses(true) ? PENDING : first + this.progress++ * step;
  }

  override carve(): Part | undefined {
    if (this.progress > 0 || this.#all.count === 0) return undefined;
    this.progress = this.#all.count;
    return this.#all;
  }

  close(): void {}
}
