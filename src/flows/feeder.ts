/** The feeder of `parallelForEach`. It belongs to the thread that executes the piece. */

import { storeError } from "../body/errors.ts";
import { MAX_BATCH } from "../engine/sizing.ts";
import { ListWriter } from "../sources/list.ts";
import { PIECE_BYTES } from "../tasks/sizing.ts";
import { EXTRA, type Piece } from "../tasks/kernel.ts";
import type { SegmentInput } from "./reports.ts";

/**
 * Gathers the items that bodies add into lists, as each list costs a section. A list goes at once if other threads
 * would otherwise be idle, or if nothing else would send it soon.
 */
export class ListFeeder {
  /** What a body is given. */
  readonly facade: { add(item: unknown): void } = { add: (item) => this.#add(item) };
  readonly #piece: Piece;
  readonly #list: ListWriter;
  #gathers = true;

  constructor(piece: Piece, copies: boolean, counted: WeakSet<object>) {
    this.#piece = piece;
    this.#list = new ListWriter(copies, false, counted);
  }

  /** Sends what has been added, and from now on each item as it comes: the piece is waiting, or has ended. */
  sendAtOnce(): void {
    this.#gathers = false;
    this.#send();
  }

  #add(item: unknown): void {
    const list = this.#list;
    try {
      list.add(item, 0);
      if (!this.#gathers || list.count >= MAX_BATCH || list.byteLength >= PIECE_BYTES || this.#piece.isGroupShort()) {
        this.#send();
      }
    } catch (error) {
      throw storeError("add an item to parallelForEach", error);
    }
  }

  #send(): void {
    const { count } = this.#list;
    if (count > 0) this.#piece.add({ part: this.#list.seal(), base: EXTRA } satisfies SegmentInput, EXTRA, count);
  }
}
