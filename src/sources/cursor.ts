/** How the items of a flow are read. A cursor belongs to the thread that runs the flow. */

import type { Part } from "./parts.ts";
import { Slice } from "./slice.ts";
import type { Stretch } from "./stretch.ts";

/** What `poll` returns in place of an item. */
export const PENDING: unique symbol = Symbol("pending");
export const END: unique symbol = Symbol("end");

/** Items that are taken without waiting, so that those which are ready cost no promise. */
export abstract class Cursor {
  /** Called, never from inside `poll`, when it is worth polling again. */
  onReady: () => void = () => {};
  /** Where in the source the last item came from, for `SourceCursor.locate`. */
  origin = 0;

  /** How much of the source has been dealt with up to here. */
  abstract get progress(): number;

  /** The next item, `PENDING` or `END`. It throws where the items fail. */
  abstract poll(): unknown;

  /** Stops its work, and closes what it reads from. It may be called again. */
  abstract close(): void;

  /** About `count` of the next items, as a part that a thread reads for itself, if they can be had so just now. */
  carve?(count: number): Part | undefined;

  /** Learns how many items such a part had. Returns what its thread left unread, as parts of about `size` items. */
  counted?(part: Part, count: number, unreadFrom: number | undefined, size: number): Stretch[];
}

export abstract class SourceCursor extends Cursor {
  /** What `progress` will come to. */
  total: number | undefined;
  /** Settles once `close` has taken effect, unless that must wait for a read which may never end. */
  closing: Promise<unknown> | undefined;

  /** About how many items it has in all, or 0 if that is not known. */
  get expectedCount(): number {
    return this.total ?? 0;
  }

  /** The `file:line` of an `origin`. Every earlier part must have been counted. */
  locate?(origin: number): string;
}

/** The sources that threads read for themselves, each with the function that opens it. */
export const divisibles: WeakMap<object, (slice: Slice) => SourceCursor> = new WeakMap();

/** An ordinary async iterable over such a source. */
export function divisible<T>(open: (slice: Slice) => SourceCursor): AsyncIterable<T> {
  const source = {
    async *[Symbol.asyncIterator](): AsyncGenerator<T, void, undefined> {
      const cursor = open(new Slice());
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
