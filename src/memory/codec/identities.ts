/** A scan of this many objects is cheaper than hashing them. */
const MAX_SCANNED = 16;

/** The most entries that V8 allows in a `Map`. */
const MAX_PER_MAP = 2 ** 24;

/** Numbers the objects of a message in the order they are met, so that a repeated one can be written as a reference. */
export class Identities {
  readonly #first = new Array<object | undefined>(MAX_SCANNED).fill(undefined);
  #rest: Map<object, number>[] | undefined = undefined;
  #count = 0;

  /** Returns the number of an object met before. Otherwise numbers it and returns -1. */
  meet(object: object): number {
    const first = this.#first;
    const scanned = Math.min(this.#count, MAX_SCANNED);
    for (let i = 0; i < scanned; i++) if (first[i] === object) return i;
    if (scanned === MAX_SCANNED) return this.#meetLater(object);
    first[this.#count++] = object;
    return -1;
  }

  /** Lets go of every object. */
  reset(): void {
    for (let i = Math.min(this.#count, MAX_SCANNED) - 1; i >= 0; i--) this.#first[i] = undefined;
    this.#rest = undefined;
    this.#count = 0;
  }

  #meetLater(object: object): number {
    const maps = this.#rest ??= [new Map()];
    for (const map of maps) {
      const number = map.get(object);
      if (number !== undefined) return number;
    }
    if (maps[0].size === MAX_PER_MAP) maps.unshift(new Map());
    maps[0].set(object, this.#count++);
    return -1;
  }
}
