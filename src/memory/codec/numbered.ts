/** The objects or shapes of a message, by number. Most messages have one or two, and then no array is allocated. */
export class Numbered<T> {
  size = 0;
  #first: T | undefined = undefined;
  #second: T | undefined = undefined;
  #rest: T[] | undefined = undefined;

  /** Gives `item` the next number. */
  add<Item extends T>(item: Item): Item {
    if (this.size === 0) this.#first = item;
    else if (this.size === 1) this.#second = item;
    else (this.#rest ??= []).push(item);
    this.size++;
    return item;
  }

  at(number: number): T | undefined {
    return number === 0 ? this.#first : number === 1 ? this.#second : this.#rest?.[number - 2];
  }
}
