/**
 * Which line of which file an origin stands for. Parts are handed out before their lines are counted, so an origin is
 * the number of a passage of lines, and a place within that.
 */

const PLACES = 2 ** 27;

/** Its lines, of a byte at least, each have a place. */
export const MOST_PASSAGE_BYTES: number = PLACES / 2;

interface Passage {
  readonly file: string;
  /** That of its first line, and the line's number once that is known. */
  readonly origin: number;
  first?: number;
  count: number;
  /** Its neighbours in the file. */
  previous?: Passage;
  next?: Passage;
}

export class LineNumbers {
  readonly #passages: Passage[] = [];
  #last!: Passage;
  /** Whether the last passage has been counted, so that more lines can join it. */
  #isOpen = false;
  /** How many passages are waiting to be counted. */
  uncounted = 0;

  startFile(file: string): void {
    this.#passages.push(this.#last = { file, origin: this.#passages.length * PLACES, first: 1, count: 0 });
    this.#isOpen = true;
  }

  /** Returns the origin of the first of these lines, like `addUnknown`. */
  addKnown(count: number): number {
    if (!this.#isOpen || this.#last.count > PLACES / 2) this.#addAfter(this.#last);
    this.#isOpen = true;
    this.#last.count += count;
    return this.#last.origin + this.#last.count - count;
  }

  /** Adds a passage at the end, or straight `after` the one with that origin. */
  addUnknown(after?: number): number {
    this.uncounted++;
    return this.#addAfter(after === undefined ? this.#last : this.#passageOf(after)).origin;
  }

  learn(origin: number, count: number): void {
    this.#passageOf(origin).count = count;
    this.uncounted--;
  }

  locate(origin: number): string {
    const passage = this.#passageOf(origin);
    let known = passage;
    while (known.first === undefined) known = known.previous!;
    for (; known !== passage; known = known.next!) known.next!.first = known.first! + known.count;
    return `${passage.file}:${passage.first! + origin % PLACES}`;
  }

  #passageOf(origin: number): Passage {
    return this.#passages[Math.floor(origin / PLACES)];
  }

  #addAfter(previous: Passage): Passage {
    const { file, next } = previous;
    const passage = previous.next = { file, origin: this.#passages.length * PLACES, count: 0, previous, next };
    this.#passages.push(passage);
    if (next) next.previous = passage;
    if (previous === this.#last) [this.#last, this.#isOpen] = [passage, false];
    return passage;
  }
}
