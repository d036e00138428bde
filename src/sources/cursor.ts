/** How the items of a flow are read. A cursor belongs to the thread that runs the flow. */

import { mustPause, nextSlice } from "../scheduler/time_slice.ts";
import type { LinesPart } from "./line_reader.ts";
import type { Part } from "./parts.ts";

/** What `poll` returns in place of an item. */
export const PENDING: unique symbol = Symbol("pending");
export const END: unique symbol = Symbol("end");

/** What ends some items early. */
export interface Failure {
  readonly error: unknown;
}

/** Items that are taken without waiting, so that those which are ready cost no promise. */
export abstract class Cursor {
  /** Called, never from inside `poll`, when it is worth polling again. */
  onReady: () => void = () => {};
  /** Where in the source the last item came from, for `SourceCursor.locate`. */
  origin = 0;
  #isPaused = false;

  /** How much of the source has been dealt with up to here. */
  abstract get progress(): number;

  /** The next item, `PENDING` or `END`. It throws where the items fail. */
  abstract poll(): unknown;

  /** Stops its work, and closes what it reads from. It may be called again. */
  abstract close(): void;

  /**
   * The next items as one part that threads read for themselves, if they can be had so just now. `count` is about how
   * many items a piece would have.
   */
  carve?(count: number): Part | undefined;

  /**
   * Learns of the next `count` lines of such a part, which may be its last, and returns the origin of the first. It
   * must be told in order.
   */
  countLines?(part: LinesPart, count: number, isLast: boolean): number;

  /**
   * Whether `poll` must return `PENDING`, to give the event loop a turn. `onReady` is then called. The next item
   * `isCheap` if no code of the user's makes it.
   */
  protected pauses(isCheap = false): boolean {
    if (this.#isPaused || !mustPause(isCheap)) return this.#isPaused;
    nextSlice().then(() => {
      this.#isPaused = false;
      this.onReady();
    });
    return this.#isPaused = true;
  }
}

export abstract class SourceCursor extends Cursor {
  /** What `progress` will come to. */
  total: number | undefined;
  /** Settles once `close` has taken effect, unless that must wait for a read which may never end. */
  closing: Promise<unknown> | undefined;

  /** The `file:line` of an `origin`. Every earlier part must have been counted. */
  locate?(origin: number): string;
}

/** The sources that threads read for themselves, each with the function that opens it. */
export const divisibles: WeakMap<object, () => SourceCursor> = new WeakMap();

/** An ordinary async iterable over such a source. */
export function divisible<T>(open: () => SourceCursor): AsyncIterable<T> {
  const source = {
    async *[Symbol.asyncIterator](): AsyncGenerator<T, void, undefined> {
      const cursor = open();
      try {
        for (let item = cursor.poll(); item !== END; item = cursor.poll()) {
          if (item === PENDING) await new Promise<void>((resolve) => cursor.onReady = resolve);
          else yield item as T;
        }
      } finally {
        cursor.close();
        await cursor.closing;
      }
    },
  };
  divisibles.set(source, open);
  return source;
}
