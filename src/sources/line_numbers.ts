/**
 * Which line of which file an origin stands for. Parts are handed out before their lines are counted, so an origin is
 * the number of a passage of lines, and a place within that.
 */

const PLACES = 2 ** 24;

interface Passage {
  readonly file: string;
  /** The number of its first line, once that is known. */
  first: number | undefined;
  count: number;
}

export class LineNumbers {
  readonly #passages: Passage[] = [];
  /** Whether the last passage has been counted, so that more lines can join it. */
  #isOpen = false;

  /** How many passages are waiting to be counted. */
  uncounted = 0;

  startFile(file: string): void {
    this.#passages.push({ file, first: 1, count: 0 });
    this.#isOpen = true;
  }

  /** Returns the origin of the first of these lines, like `addUnknown`. */
  addKnown(count: number): number {
    if (!this.#isOpen || this.#passages.at(-1)!.count > PLACES / 2) this.#add();
    const last = this.#passages.at(-1)!;
    this.#isOpen = true;
    last.count += count;
    return (this.#passages.length - 1) * PLACES + last.count - count;
  }

  addUnknown(): number {
    this.#isOpen = false;
    this.uncounted++;
    return this.#add();
  }

  learn(origin: number, count: number): void {
    this.#passages[origin / PLACES].count = count;
    this.uncounted--;
  }

  locate(origin: number): string {
    const passages = this.#passages;
    const index = Math.floor(origin / PLACES);
    let known = index;
    while (passages[known].first === undefined) known--;
    for (; known < index; known++) passages[known + 1].first = passages[known].first! + passages[known].count;
    return `${passages[index].file}:${passages[index].first! + origin % PLACES}`;
  }

  #add(): number {
    return (this.#passages.push({ file: this.#passages.at(-1)!.file, first: undefined, count: 0 }) - 1) * PLACES;
  }
}
