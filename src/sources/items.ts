/** A cursor over any iterable, async iterable or stream. */

import { type Items, openSource, type SourceReader } from "../runtime/source.ts";
import { divisibles, END, PENDING, SourceCursor } from "./cursor.ts";
import type { Slice } from "./slice.ts";

/** `onClose` is called if the items are closed before their end. */
export function openItems(items: Items<unknown>, slice: Slice, onClose?: () => void): SourceCursor {
  return divisibles.get(items)?.(slice) ?? new ItemCursor(items, slice, onClose);
}

class ItemCursor extends SourceCursor {
  progress = 0;
  readonly #reader: SourceReader<unknown>;
  readonly #slice: Slice;
  readonly #onClose: (() => void) | undefined;
  readonly #isArray: boolean;
  #isReading = false;
  #hasEnded = false;
  /** The outcome of a read that had to wait. */
  #result: IteratorResult<unknown> | undefined;
  #failure: { error: unknown } | undefined;

  constructor(items: Items<unknown>, slice: Slice, onClose?: () => void) {
    super();
    this.#onClose = onClose;
    this.#reader = openSource(items);
    this.#slice = slice;
    this.#isArray = Array.isArray(items) || ArrayBuffer.isView(items);
    if (this.#isArray) this.total = (items as unknown[]).length;
    else if (items instanceof Set || items instanceof Map) this.total = items.size;
  }

  poll(): unknown {
    if (this.#failure) throw this.#failure.error;
    if (this.#hasEnded) return END;
    const result = this.#result ?? this.#read();
    if (result === undefined) return PENDING;
    this.#result = undefined;
    this.#hasEnded = Boolean(result.done);
    if (this.#hasEnded) return END;
    this.progress++;
    return result.value;
  }

  close(): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#onClose?.();
    const closing = this.#reader.close();
    if (!this.#isReading) this.closing = closing;
  }

  #read(): IteratorResult<unknown> | undefined {
    if (this.#isReading || this.#slice.pauses(this, this.#isArray)) return undefined;
    const next = this.#reader.next();
    if (!("then" in next)) return next;
    this.#isReading = true;
    next.then(this.#receive, this.#fail);
  }

  readonly #receive = (result: IteratorResult<unknown> | undefined): void => {
    this.#result = result;
    this.#isReading = false;
    this.onReady();
  };

  readonly #fail = (error: unknown): void => {
    this.#failure = { error };
    this.#hasEnded = true;
    this.#receive(undefined);
  };
}
