/**
 * A binary max-heap whose comparison may throw. Each sift does all its comparisons before it moves any item, so a throw
 * leaves the heap unchanged.
 */
export class BinaryHeap<T> {
  readonly items: T[] = [];
  readonly #outranks: (a: T, b: T) => boolean;

  constructor(outranks: (a: T, b: T) => boolean) {
    this.#outranks = outranks;
  }

  push(item: T): void {
    const { items } = this;
    let target = items.length;
    while (target > 0 && this.#outranks(item, items[parentOf(target)])) target = parentOf(target);
    for (let hole = items.length; hole > target; hole = parentOf(hole)) items[hole] = items[parentOf(hole)];
    items[target] = item;
  }

  /** Removes and returns the greatest item. The heap must not be empty. */
  pop(): T {
    const { items } = this;
    const size = items.length - 1;
    let item = items[size];
    let target = 0;
    for (let child = 1; child < size; child = 2 * target + 1) {
      if (child + 1 < size && this.#outranks(items[child + 1], items[child])) child++;
      if (!this.#outranks(items[child], item)) break;
      target = child;
    }
    for (; target >= 0; target = parentOf(target)) [items[target], item] = [item, items[target]];
    items.pop();
    return item;
  }
}

function parentOf(index: number): number {
  return (index - 1) >> 1;
}
