/** How large a stage's parts are, and how many of them it has under way. */

import type { Report } from "../body/reports.ts";
import { aheadBytes, nextPartSize, PART_MS } from "../engine/sizing.ts";
import { serial, unlimited } from "../owner/nodes/body_options.ts";
import type { SourceCursor } from "../sources/cursor.ts";
import { LIST_BYTES } from "../sources/list.ts";
import type { Segment, SegmentExecutor } from "./executor.ts";
import { goesItemByItem } from "./steps.ts";

/** For each thread: enough parts to bridge the owner's absence, and enough bodies that wait to be worth overlapping. */
const PARTS_PER_THREAD = { few: 4, many: 128 };

export class ReadAhead {
  /** Whether the bodies are known to wait. */
  overlaps: boolean;
  hasLearnt = false;
  readonly #executor: SegmentExecutor;
  readonly #whole: SourceCursor | undefined;
  readonly #isSingle: boolean;
  #size = 1;
  #consumed = 0;
  #bytesPerItem = 0;

  constructor({ executor, steps, whole }: Segment) {
    this.#executor = executor;
    this.#whole = whole;
    this.#isSingle = goesItemByItem(steps[0]);
    this.overlaps = steps.some(({ body }) => body.constructor?.name === "AsyncFunction");
  }

  /** It grows only with what has been consumed, or is sure to be: so a short source is spread out, and a slow consumer is not outrun. */
  get partSize(): number {
    if (this.#isSingle) return 1;
    const wanted = Math.max(this.#consumed, (this.#whole?.expectedCount ?? 0) / PARTS_PER_THREAD.few);
    const most = Math.min(this.#size, 1 + wanted / this.#executor.threads, LIST_BYTES / this.#bytesPerItem);
    return Math.max(1, Math.floor(most));
  }

  /** A part may hand back its rest, so a serial step has only one at a time. */
  get mostRunning(): number {
    const { concurrency } = this.#executor;
    if (concurrency !== unlimited) return concurrency === serial ? 1 : 2 * concurrency;
    const needsMany = this.overlaps || (this.#isSingle && this.hasLearnt && this.#size > 1);
    return needsMany ? Math.max(this.#few, Math.ceil(this.#many / this.partSize)) : this.#few;
  }

  /** Whether one more part may be read, beside `parts` of `bytes` in all. Finished ones pile up only behind a slow one. */
  allowsMore(parts: number, bytes: number, isHeldUp: boolean): boolean {
    return parts <= this.mostRunning + (isHeldUp ? this.#many : 0) &&
      (parts <= this.#executor.threads || bytes < aheadBytes());
  }

  /** What the results of a part are likely to take. */
  get expectedBytes(): number {
    return this.partSize * this.#bytesPerItem;
  }

  learn({ done, ms, bytes, hasAwaited }: Report): void {
    if (done === 0) return;
    this.hasLearnt = true;
    this.overlaps ||= hasAwaited;
    this.#size = nextPartSize(this.#size, done, ms, this.overlaps ? PART_MS : this.#executor.partMs);
    this.#bytesPerItem = bytes / done;
  }

  consume(count: number): void {
    this.#consumed += count;
  }

  get #few(): number {
    return PARTS_PER_THREAD.few * this.#executor.threads;
  }

  get #many(): number {
    return PARTS_PER_THREAD.many * this.#executor.threads;
  }
}
