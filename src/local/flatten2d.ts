import { checkInteger, invalid } from "../runtime/describe.ts";

/**
 * A view of several containers as one, which can be iterated any number of times. It copies nothing, except that it
 * keeps the items of a container that is an iterator.
 */
export class Flattened2d<T> implements Iterable<T> {
  readonly #containers: readonly Iterable<T>[];

  /** See {@linkcode flatten2d}. */
  constructor(containers: Iterable<Iterable<T>>, first = 0, last?: number) {
    const action = "flatten containers";
    if (!isIterable(containers)) throw invalid(action, "they", "iterable", containers);
    const all = [...containers];
    checkInteger(action, "first", first, 0, all.length);
    this.#containers = all.slice(first, checkInteger(action, "last", last ?? all.length, first, all.length))
      .map((container) => isIterator(container) ? replaying(container) : container);
    const badIndex = this.#containers.findIndex((container) => !isIterable(container));
    if (badIndex >= 0) throw invalid(action, `container ${first + badIndex}`, "iterable", this.#containers[badIndex]);
  }

  /** The number of elements, as the containers are now. */
  size(): number {
    return this.#containers.reduce((total, container) => total + sizeOf(container), 0);
  }

  /** In outer order, and then inner. */
  *[Symbol.iterator](): Generator<T, void, undefined> {
    for (const container of this.#containers) yield* container;
  }
}

/**
 * Views containers, such as a thread-local's values, as one sequence. Which containers it has is fixed now, from index
 * `first` up to `last`; changes inside them show.
 *
 * @example
 * ```ts
 * import { flatten2d } from "@millrace/flow";
 *
 * console.log([...flatten2d([[1, 2], [], [3]])]); // [1, 2, 3]
 * ```
 */
export function flatten2d<Container extends Iterable<unknown>>(
  containers: Iterable<Container>,
  first?: number,
  last?: number,
): Flattened2d<Container extends Iterable<infer T> ? T : never> {
  return new Flattened2d(containers as Iterable<Iterable<never>>, first, last);
}

function isIterable(value: unknown): boolean {
  return typeof Object(value)[Symbol.iterator] === "function";
}

function sizeOf(container: Iterable<unknown>): number {
  const { length, size } = container as { length?: unknown; size?: unknown };
  const known = typeof container === "string" ? undefined : length ?? size;
  return typeof known === "number" ? known : [...container].length;
}

function isIterator<T>(container: Iterable<T>): container is IterableIterator<T> {
  return isIterable(container) && typeof (container as IterableIterator<T>).next === "function" &&
    container[Symbol.iterator]() as unknown === container;
}

/** An iterator can be read only once, so what it has yielded is kept. */
function replaying<T>(iterator: Iterator<T>): Iterable<T> {
  const items: T[] = [];
  return {
    *[Symbol.iterator](): Generator<T, void, undefined> {
      for (let index = 0;; index++) {
        const next = index < items.length ? undefined : iterator.next();
        if (next?.done) return;
        if (next) items.push(next.value);
        yield items[index];
      }
    },
  };
}
