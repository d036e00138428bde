/** A max-heap whose comparison may throw. Each change finds its path first and moves after, so a throw changes nothing. */
export class BinaryHeap<T> {
  readonly items: T[] = [];
  readonly #outranks: (a: T, b: T) => boolean;

  constructor(outranks: (a: T, b: T) => boolean) {
    this.#outranks = outranks;
  }

  push(item: T): void {
    const { items } = this;
    let place = items.length;
    while (place > 0 && this.#outranks(item, items[parentOf(place)])) place = parentOf(place);
    for (let hole = items.length; hole > place; hole = parentOf(hole)) items[hole] = items[parentOf(hole)];
    items[place] = item;
  }

  /** Removes and returns the greatest item. The heap must not be empty. */
  pop(): T {
    const { items } = this;
    const size = items.length - 1;
    let item = items[size];
    let place = 0;
    for (let child = 1; child < size; child = 2 * place + 1) {
      if (child + 1 < size && this.#outranks(items[child + 1], items[child])) child++;
      if (!this.#outranks(items[child], item)) break;
      place = child;
    }
    for (; place >= 0; place = parentOf(place)) [items[place], item] = [item, items[place]];
    items.pop();
    return item;
  }
}

function parentOf(index: number): number {
  return (index - 1) >> 1;
}
