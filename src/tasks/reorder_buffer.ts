/**
 * What a group's caller has added and not yet consumed, and the results that have come for it: a reorder buffer. It
 * belongs to the caller.
 */

import { Outcome, type PieceResult } from "./kernel.ts";

/** Some units that were added together. */
export interface Entry {
  readonly input: unknown;
  readonly from: number;
  readonly to: number;
  readonly bytes: number;
  /** What each unit adds to the caller's progress. */
  readonly weight: number;
  consumed: number;
}

export class ReorderBuffer {
  /** Oldest first. */
  readonly entries: Entry[] = [];
  /** The size of their inputs, the units that have been consumed in all, and what those weigh. */
  bytes = 0;
  consumed = 0;
  progress = 0;
  /** From this unit on, results are taken in order. */
  orderedFrom = Infinity;
  /** Whether any piece has sent part of its result ahead. */
  hasHadPartial = false;
  /** Sorted by position. The parts of one piece's result stay in the order in which they came. */
  readonly #results: PieceResult[] = [];

  /** The first unit that has not been consumed, as far as units are taken in order. */
  get next(): number {
    const [first] = this.entries;
    return first === undefined ? NaN : first.from + first.consumed;
  }

  get isReady(): boolean {
    const [first] = this.#results;
    return first !== undefined && (first.from < this.orderedFrom || first.from === this.next);
  }

  /** How many results are waiting for an earlier one. */
  get heldUp(): number {
    return this.isReady ? 0 : this.#results.length;
  }

  add(entry: Entry): void {
    this.entries.push(entry);
    this.bytes += entry.bytes;
  }

  receive(result: PieceResult): void {
    const results = this.#results;
    this.hasHadPartial ||= result.outcome === Outcome.partial;
    let index = results.length;
    while (index > 0 && results[index - 1].from > result.from) index--;
    results.splice(index, 0, result);
  }

  /** Removes the next result, which must be ready. */
  shift(): PieceResult {
    return this.#results.shift()!;
  }

  /** Counts a result's units as consumed, and returns their entry. Work that a body added has none. */
  consume({ from, units }: PieceResult): Entry | undefined {
    const index = from < 0 ? -1 : this.entries.findIndex(({ to }) => from < to);
    const entry: Entry | undefined = this.entries[index];
    if (entry === undefined) return undefined;
    entry.consumed += units;
    this.consumed += units;
    this.progress += units * entry.weight;
    if (entry.consumed === entry.to - entry.from) {
      this.entries.splice(index, 1);
      this.bytes -= entry.bytes;
    }
    return entry;
  }
}
