export interface Endless<T> {
  readonly items: Iterable<T>;
  read: number;
  isClosed: boolean;
}

/** A source that never ends, and records what became of it. */
export function endless<T>(itemAt: (index: number) => T): Endless<T> {
  function* items(): Generator<T> {
    try {
      while (true) yield itemAt(source.read++);
    } finally {
      source.isClosed = true;
    }
  }
  const source = { items: items(), read: 0, isClosed: false };
  return source;
}
