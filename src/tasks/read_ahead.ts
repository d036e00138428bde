/** How far a group may get ahead of its caller. It belongs to the caller. */

import { UNBOUNDED } from "../engine/records.ts";
import { aheadBytes } from "../engine/sizing.ts";
import { isTight } from "../memory/heap.ts";
import { looseTimeout } from "../runtime/host.ts";
import type { PieceResult } from "./kernel.ts";
import { type GroupPlan, takesUnitsSingly } from "./plan.ts";
import type { ReorderBuffer } from "./reorder_buffer.ts";

/**
 * For each thread: enough pieces to bridge the owner's absence, and enough bodies that wait to be worth overlapping.
 */
const PIECES_PER_THREAD = { few: 4, many: 128 };

/** How long bodies that wait are kept few, so that the size of their results can be learnt first. */
const LEARN_MS = 20;

export class ReadAhead {
  /** The most pieces, the most bytes of input and again of results, and the most units in a piece. */
  pieces: number;
  readonly bytes: number;
  units = Infinity;
  readonly #plan: GroupPlan;
  readonly #buffer: ReorderBuffer;
  readonly #threads: number;
  readonly #onWidened: () => void;
  /** The size of the last result. */
  #resultBytes = 0;
  #hasLearnt = false;
  #clearTimer: (() => void) | undefined;

  constructor(plan: GroupPlan, buffer: ReorderBuffer, threads: number, onWidened: () => void) {
    this.#plan = plan;
    this.#buffer = buffer;
    this.#threads = threads;
    this.#onWidened = onWidened;
    this.pieces = plan.mostAhead ?? UNBOUNDED;
    this.bytes = aheadBytes() / 2 / (plan.stream?.sharers ?? 1);
  }

  /** Whether the caller should add more input. In a tight heap, it only keeps the threads supplied. */
  get hasRoom(): boolean {
    const { entries: { length }, bytes } = this.#buffer;
    if (length >= this.pieces) return false;
    return length <= this.#threads || (Math.max(bytes, length * this.#resultBytes) < this.bytes && !isTight());
  }

  /** How many items the caller should add at once. That grows with what it has consumed, so it is not outrun. */
  get listLength(): number {
    return takesUnitsSingly(this.#plan) ? 1 : 1 + Math.floor(this.#buffer.consumed / this.#threads);
  }

  learn({ bytes }: PieceResult): void {
    this.#resultBytes = bytes;
    this.#hasLearnt = true;
  }

  /** `size` is how many units make a piece just now, and `waits` whether the bodies are known to wait. */
  update(size: number, waits: boolean): void {
    const { stream, concurrency = Infinity } = this.#plan;
    if (stream === undefined) return;
    const isSingle = takesUnitsSingly(this.#plan);
    const [few, many] = [PIECES_PER_THREAD.few * this.#threads, PIECES_PER_THREAD.many * this.#threads];
    if (waits && !this.#hasLearnt) this.#widenLater();
    // Results that wait for an earlier one take no place from the pieces that keep the threads busy.
    const wanted = this.#buffer.heldUp + (waits && this.#hasLearnt ? many : isSingle ? few * size : few);
    const least = Math.max(few, stream.least, concurrency === Infinity ? 0 : 2 * concurrency);
    this.pieces = Math.min(UNBOUNDED, Math.max(least, Math.ceil(Math.min(wanted, many))));
    this.units = stream.takesAll && !isSingle ? Infinity : this.listLength;
  }

  close(): void {
    this.#clearTimer?.();
  }

  #widenLater(): void {
    this.#clearTimer ??= looseTimeout(() => {
      this.#hasLearnt = true;
      this.#onWidened();
    }, LEARN_MS);
  }
}
