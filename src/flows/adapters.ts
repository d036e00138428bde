/** The steps of a flow that run no body. */

import { checkIterable } from "../body/segment.ts";
import { foregroundTimeout, now } from "../runtime/host.ts";
import { Cursor, END, PENDING } from "../sources/cursor.ts";
import { openItems } from "../sources/items.ts";
import type { Slice } from "../sources/slice.ts";

abstract class Adapted extends Cursor {
  protected readonly upstream: Cursor;

  constructor(upstream: Cursor) {
    super();
    this.upstream = upstream;
    upstream.onReady = () => this.onReady();
  }

  get progress(): number {
    return this.upstream.progress;
  }

  close(): void {
    this.upstream.close();
  }
}

export class Take extends Adapted {
  #left: number;

  constructor(upstream: Cursor, count: number) {
    super(upstream);
    this.#left = count;
  }

  poll(): unknown {
    const item = this.#left === 0 ? END : this.upstream.poll();
    if (item === PENDING) return item;
    this.origin = this.upstream.origin;
    if (item === END || --this.#left === 0) this.close();
    return item;
  }
}

export class Batch extends Adapted {
  readonly #size: number;
  readonly #withinMs: number;
  #items: unknown[] = [];
  #startedAt = 0;
  #clearTimer: (() => void) | undefined;
  #isDue = false;
  #failure: { error: unknown } | undefined;

  constructor(upstream: Cursor, size: number, withinMs: number) {
    super(upstream);
    this.#size = size;
    this.#withinMs = withinMs;
  }

  poll(): unknown {
    if (this.#failure) throw this.#failure.error;
    try {
      while (this.#items.length < this.#size && !this.#isDue) {
        const item = this.upstream.poll();
        if (item === END) break;
        if (item === PENDING) return this.#wait();
        if (this.#items.push(item) > 1) continue;
        this.origin = this.upstream.origin;
        this.#startedAt = now();
      }
    } catch (error) {
      // The items before the failure still come out.
      if (this.#items.length === 0) throw error;
      this.#failure = { error };
    }
    const items = this.#items;
    this.#items = [];
    this.#stopTimer();
    return items.length === 0 ? END : items;
  }

  override close(): void {
    this.#stopTimer();
    super.close();
  }

  #wait(): typeof PENDING {
    if (this.#items.length === 0 || this.#withinMs === Infinity) return PENDING;
    this.#clearTimer ??= foregroundTimeout(() => {
      this.#isDue = true;
      this.onReady();
    }, Math.max(0, Math.ceil(this.#startedAt + this.#withinMs - now())));
    return PENDING;
  }

  #stopTimer(): void {
    this.#clearTimer?.();
    this.#clearTimer = undefined;
    this.#isDue = false;
  }
}

/** Reads each of its items, which are iterables, only as far as is asked of it. */
export class Flatten extends Adapted {
  readonly #slice: Slice;
  #inner: Cursor | undefined;

  constructor(upstream: Cursor, slice: Slice) {
    super(upstream);
    this.#slice = slice;
  }

  poll(): unknown {
    for (;; this.#inner = undefined) {
      if (this.#inner === undefined) {
        const items = this.upstream.poll();
        if (items === PENDING || items === END) return items;
        this.origin = this.upstream.origin;
        this.#inner = openItems(checkIterable(items), this.#slice);
        this.#inner.onReady = this.upstream.onReady;
      }
      const item = this.#inner.poll();
      if (item !== END) return item;
    }
  }

  override close(): void {
    this.#inner?.close();
    super.close();
  }
}
