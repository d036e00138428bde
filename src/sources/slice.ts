/** The time for which one flow may read before its thread's event loop gets a turn. */

import { afterTurn, wallMs } from "../runtime/host.ts";
import { SLICE_MS } from "../scheduler/work.ts";

/** Edge hosts stop their clocks while code runs, so a slice also ends after this many items. */
const MOST_ITEMS = 65_536;
const CHEAP_ITEMS_PER_CLOCK_READ = 256;

export class Slice {
  #startedAt = 0;
  #left = 0;
  readonly #paused = new Set<{ onReady(): void }>();

  /** Whether `reader` must pause, to be resumed in the next turn. An item `isCheap` if no code of the user's makes it. */
  pauses(reader: { onReady(): void }, isCheap: boolean): boolean {
    if (this.#startedAt === 0) this.#start();
    if (--this.#left > 0 && ((isCheap && this.#left % CHEAP_ITEMS_PER_CLOCK_READ !== 0) || this.#hasTime())) {
      return false;
    }
    this.#left = 0;
    this.#paused.add(reader);
    return true;
  }

  /** The wall clock may be set back. */
  #hasTime(): boolean {
    return Math.abs(wallMs() - this.#startedAt) < SLICE_MS;
  }

  #start(): void {
    this.#startedAt = wallMs();
    this.#left = MOST_ITEMS;
    afterTurn(() => {
      const paused = [...this.#paused];
      this.#startedAt = 0;
      this.#paused.clear();
      for (const reader of paused) reader.onReady();
    });
  }
}
