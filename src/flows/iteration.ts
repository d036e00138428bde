/** Reading the iterable that a `flatMap` body returns, without a promise for each value unless one is needed. */

import { invalid } from "../runtime/describe.ts";
import { isItems, type Items, type SourceReader } from "../runtime/source.ts";

/** What a function returns that is usually done at once, and otherwise has to be awaited. */
export type Pending = Promise<void> | undefined;

/** Calls `next` after `pending`, or at once if there is nothing to wait for. */
export function andThen(pending: Pending, next: () => Pending): Pending {
  return pending === undefined ? next() : pending.then(next);
}

/**
 * Gives `use` each value of `reader`, and closes that early once it `isOver` or if `use` throws. It returns a promise
 * only if it has to wait, and calls `onWait` before each wait.
 */
export function readEach(
  reader: SourceReader<unknown>,
  use: (value: unknown) => Pending,
  isOver: () => boolean,
  onWait: () => void,
): Pending {
  const useOrClose = (value: unknown): Pending => {
    try {
      return use(value);
    } catch (error) {
      reader.close();
      throw error;
    }
  };
  /** Goes as far as it can at once. Its promise says whether there is more. */
  const readOn = (): Promise<boolean> | undefined => {
    while (!isOver()) {
      const next = reader.next();
      if ("then" in next) return next.then(({ done, value }) => !done && (useOrClose(value)?.then(() => true) ?? true));
      if (next.done) return;
      const pending = useOrClose(next.value);
      if (pending !== undefined) return pending.then(() => true);
    }
    return reader.close().then(() => false);
  };
  const first = readOn();
  return first && (async () => {
    for (let hasMore: Promise<boolean> | undefined = first; hasMore !== undefined; hasMore = readOn()) {
      onWait();
      if (!await hasMore) return;
    }
  })();
}

export function checkIterable(values: unknown): Items<unknown> {
  if (isItems(values)) return values as Items<unknown>;
  throw invalid("flatten a result", "what flatMap's body returns", "iterable", values);
}
