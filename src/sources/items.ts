/** A cursor over any iterable, async iterable or stream. */

import { type Items, openSource, type SourceReader } from "../runtime/source.ts";
import { divisibles, END, PENDING, SourceCursor } from "./cursor.ts";

/** `onClose` is called if the items are closed before their end. */
export function openItems(items: Items<unknown>, onClose?: () => void): SourceCursor {
  return divisibles.get(items)?.() ?? new ItemCursor(items, onClose);
}

class ItemCursor extends SourceCursor {
  progress = 0;
  readonly #reader: SourceReader<unknown>;
  readonly #onClose: (() => void) | undefined;
  readonly #isArray: boolean;
  #isReading = false;
  #hasEnded = false;
  /** The outcome of a read that had to wait. */
  #result: IteratorResult<unknown> | undefined;
  #failure: { error: unknown } | undefined;

  constructor(items: Items<unknown>, onClose?: () => void) {
    super();
    this.#onClose = onClose;
    this.#reader = openSource(items);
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
    // The first read is never put off, since a source may lose items until it has begun.
    if (this.#isReading || (this.progress > 0 && this.pauses(this.#isArray))) return undefined;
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
