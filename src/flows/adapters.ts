/** The steps of a flow that run no body. */

import { foregroundTimeout, now } from "../runtime/host.ts";
import { Cursor, END, PENDING } from "../sources/cursor.ts";

export abstract class Adapted extends Cursor {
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

/** Lets an item pass only against a token, which its consumer gives back. */
export class Tokens extends Adapted {
  #left: number;

  constructor(upstream: Cursor, count: number) {
    super(upstream);
    this.#left = count;
  }

  poll(): unknown {
    const item = this.#left === 0 ? PENDING : this.upstream.poll();
    if (item !== PENDING && item !== END) this.#left--;
    this.origin = this.upstream.origin;
    return item;
  }

  giveBack(): void {
    if (this.#left++ === 0) this.onReady();
  }
}
