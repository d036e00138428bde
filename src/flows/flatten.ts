/** A `flatMap` on the flow's own thread. */

import { CallContext } from "../body/call_context.ts";
import { type AnyBody, isThenable } from "../body/context.ts";
import { closeUnread, isItems, type Items } from "../runtime/source.ts";
import { type Cursor, END, type Failure, PENDING, type SourceCursor } from "../sources/cursor.ts";
import { openItems } from "../sources/items.ts";
import { Adapted } from "./adapters.ts";
import { checkIterable } from "./iteration.ts";
import { addLocation } from "./locations.ts";
import type { Step } from "./steps.ts";

/**
 * Calls the body only when its items are wanted, and reads those only as far. So no iterable is made that nobody would
 * close, and the body's context lasts while a generator uses it.
 */
export class Flatten extends Adapted {
  readonly #source: SourceCursor;
  readonly #body: AnyBody;
  readonly #context: CallContext;
  readonly #stopper = new AbortController();
  #inner: Cursor | undefined;
  #hasCalled = false;
  #isWaiting = false;
  #isClosed = false;
  #failure: Failure | undefined;

  constructor(upstream: Cursor, source: SourceCursor, { body, data }: Step) {
    super(upstream);
    this.#source = source;
    this.#body = body;
    this.#context = new CallContext({ signal: this.#stopper.signal, cancelCall: () => this.#cancel() }, data);
  }

  poll(): unknown {
    for (;;) {
      if (this.#failure) throw this.#failure.error;
      if (this.#isClosed) return END;
      if (this.#isWaiting) return PENDING;
      const inner = this.#inner;
      if (inner === undefined && this.#hasCalled && this.pauses()) return PENDING;
      const item = inner === undefined ? this.upstream.poll() : undefined;
      if (item === PENDING || item === END) return item;
      try {
        if (inner === undefined) {
          this.#call(item);
          continue;
        }
        const result = inner.poll();
        if (result !== END) return result;
        this.#inner = undefined;
      } catch (error) {
        this.#fail(error);
      }
    }
  }

  override close(): void {
    this.#isClosed = true;
    this.#stopper.abort();
    this.#inner?.close();
    super.close();
  }

  #call(item: unknown): void {
    this.origin = this.upstream.origin;
    this.#hasCalled = true;
    const body = this.#body;
    const items = body(item, this.#context);
    if (!isThenable(items)) return this.#open(items);
    this.#isWaiting = true;
    Promise.resolve(items).then((items) => this.#open(items)).catch((error) => this.#fail(error)).then(() => {
      this.#isWaiting = false;
      this.onReady();
    });
  }

  #open(items: unknown): void {
    if (this.#stopper.signal.aborted) {
      if (isItems(items)) closeUnread(items as Items<unknown>);
      return;
    }
    this.#inner = openItems(checkIterable(items));
    this.#inner.onReady = this.upstream.onReady;
  }

  #fail(error: unknown): void {
    if (this.#failure) return;
    this.#failure = { error };
    if (!this.#stopper.signal.aborted) addLocation(error, this.#source, this.origin);
  }

  #cancel(): void {
    this.#stopper.abort();
    this.#fail(this.#stopper.signal.reason);
    queueMicrotask(() => this.onReady());
  }
}
