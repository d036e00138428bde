/**
 * Which line of which file an origin stands for. Parts are handed out before their lines are counted, so an origin is
 * the number of a passage of lines, and a position within that.
 */

const POSITIONS = 2 ** 27;

/** Its lines, of a byte at least, each have a position. */
export const MOST_PASSAGE_BYTES: number = POSITIONS / 2;

interface Passage {
  readonly file: string;
  /** That of its first line, and the line's number once that is known. */
  readonly origin: number;
  first?: number;
  count: number;
}

export class LineNumbers {
  readonly #passages: Passage[] = [];
  #last!: Passage;
  /** Whether the last passage has been counted, so that more lines can join it. */
  #isOpen = false;
  /** How many passages are waiting to be counted. */
  uncounted = 0;

  startFile(file: string): void {
    this.#passages.push(this.#last = { file, origin: this.#passages.length * POSITIONS, first: 1, count: 0 });
    this.#isOpen = true;
  }

  /** Returns the origin of the first of these lines, like `addUnknown`. */
  addKnown(count: number): number {
    if (!this.#isOpen || this.#last.count > POSITIONS / 2) this.#addPassage();
    this.#isOpen = true;
    this.#last.count += count;
    return this.#last.origin + this.#last.count - count;
  }

  /** Adds a passage whose lines threads will count. */
  addUnknown(): number {
    this.uncounted++;
    return this.#addPassage().origin;
  }

  /** Adds `count` lines to such a passage, and returns the origin of the first. */
  learn(origin: number, count: number, isLast: boolean): number {
    const passage = this.#passageOf(origin);
    if (isLast) this.uncounted--;
    return origin + (passage.count += count) - count;
  }

  locate(origin: number): string {
    const passages = this.#passages;
    const index = Math.floor(origin / POSITIONS);
    let known = index;
    while (passages[known].first === undefined) known--;
    for (; known < index; known++) passages[known + 1].first = passages[known].first! + passages[known].count;
    return `${passages[index].file}:${passages[index].first! + origin % POSITIONS}`;
  }

  #passageOf(origin: number): Passage {
    return this.#passages[Math.floor(origin / POSITIONS)];
  }

  #addPassage(): Passage {
    this.#passages.push(this.#last = { file: this.#last.file, origin: this.#passages.length * POSITIONS, count: 0 });
    this.#isOpen = false;
    return this.#last;
  }
}
