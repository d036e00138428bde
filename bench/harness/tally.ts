import { deepStrictEqual } from "node:assert";

/** Counts and sums results, cheaply enough to sit in a timed sink. */
export class Tally {
  count = 0;
  sum = 0;

  /** The tally that `count` right results give. */
  static of(count: number, result: (index: number) => number): Tally {
    const tally = new Tally();
    for (let index = 0; index < count; index++) tally.add(result(index));
    return tally;
  }

  add(result: number): void {
    this.count++;
    this.sum += result;
  }

  /** Throws unless this equals `expected`, then starts again. */
  settle(expected: Tally): void {
    deepStrictEqual([this.count, this.sum], [expected.count, expected.sum]);
    this.count = this.sum = 0;
  }
}
