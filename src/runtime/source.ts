/** Reading iterables, async iterables and streams in one way. */

import { invalid, textOf } from "./describe.ts";
import { warn } from "./host.ts";

/** Something that yields items. */
export type Items<T> = Iterable<T> | AsyncIterable<T> | ReadableStream<T>;

/** Items, or a function that returns them afresh each time it is called. */
export type Source<T> = Items<T> | (() => Items<T>);

export interface SourceReader<T> {
  next(): IteratorResult<T> | Promise<IteratorResult<T>>;
  /** Ends the reading early. It resolves once the source has let go, and never rejects. */
  close(): Promise<void>;
}

const RULE = "an iterable, an async iterable, a ReadableStream, or a function that returns one";

export function checkSource(action: string, source: unknown): void {
  if (typeof source !== "function" && !isItems(source)) throw invalid(action, "its source", RULE, source);
}

/** For what a source's function has returned. */
export function checkItems(items: unknown): void {
  if (!isItems(items)) throw invalid("read a source", "it", RULE, items);
}

export function openSource<T>(source: Source<T>): SourceReader<T> {
  const items = typeof source === "function" ? source() : source;
  checkItems(items);
  if (isStream(items)) return openStream(items);
  const iterator = (items as AsyncIterable<T>)[Symbol.asyncIterator]?.() ?? (items as Iterable<T>)[Symbol.iterator]();
  return {
    next: () => iterator.next(),
    close(): Promise<void> {
      const closed = quietly(() => iterator.return?.());
      // A Node stream's iterator would not hear of that until more input came.
      if (isNodeStream(items)) quietly(() => items.destroy());
      return closed;
    },
  };
}

/** A function has opened nothing yet. */
export function closeUnread(source: Source<unknown>): void {
  if (typeof source !== "function") quietly(() => openSource(source).close());
}

/** Unlike a stream's iterator, its reader can be cancelled in the middle of a read. */
function openStream<T>(stream: ReadableStream<T>): SourceReader<T> {
  const reader = stream.getReader();
  let isLocked = true;
  const unlock = (): void => {
    isLocked = false;
    reader.releaseLock();
  };
  return {
    async next(): Promise<IteratorResult<T>> {
      const result = await reader.read().catch((error) => {
        unlock();
        throw error;
      });
      if (result.done) unlock();
      return result as IteratorResult<T>;
    },
    close(): Promise<void> {
      const closed = quietly(() => isLocked && reader.cancel());
      unlock();
      return closed;
    },
  };
}

export function isItems(value: unknown): boolean {
  const object = Object(value);
  return isStream(object) || typeof (object[Symbol.asyncIterator] ?? object[Symbol.iterator]) === "function";
}

function isStream<T>(items: Items<T>): items is ReadableStream<T> {
  return typeof (items as ReadableStream<T>).getReader === "function";
}

function isNodeStream(items: unknown): items is { destroy(): void } {
  const { destroy, pipe } = items as Record<string, unknown>;
  return typeof destroy === "function" && typeof pipe === "function";
}

async function quietly(close: () => unknown): Promise<void> {
  try {
    await close();
  } catch (error) {
    const { code, name } = Object(error) as { code?: unknown; name?: unknown };
    if (code !== "ERR_STREAM_PREMATURE_CLOSE" && name !== "AbortError") {
      warn(`A source failed while it was being closed: ${textOf(error)}`);
    }
  }
}

/** For a flow, which would give a source's function an argument that it does not expect. */
export function withoutContext<T>(source: Source<T>): Source<T> {
  return typeof source === "function" ? () => source() : source;
}
