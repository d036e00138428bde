/** A stretch's lines, decoded as they are taken. Were all alive at once, every collection would copy them, and the heap grow. */

import { BYTES_PER_DECODE, nextLineStart, splitLines } from "./lines.ts";
import type { List } from "./list.ts";
import { MOST_READ_BYTES, readStretch, type Stretch } from "./stretch.ts";

export class LineReader {
  count = 0;
  readonly #stretch: Stretch;
  /** Lines that have been read, and where in the file they start. */
  #undecoded: Uint8Array = new Uint8Array();
  #position: number;
  /** Why the line after those cannot be read. */
  #problem: string | undefined;
  #keepsCopy = false;
  /** The last of the `count` lines that have been decoded. */
  #lines: string[];

  constructor(stretch: Stretch) {
    this.#stretch = stretch;
    this.#position = stretch.start;
    this.#lines = this.#decode();
  }

  get unreadFrom(): number | undefined {
    return this.#position < this.#stretch.end && this.#problemAtEnd === undefined ? this.#position : undefined;
  }

  itemAt(index: number): string {
    const line = this.#lines[index - this.count + this.#lines.length];
    if (index + 1 === this.count) this.#lines = this.#decode();
    return line;
  }

  originAt(index: number): number {
    return this.#stretch.origin + index;
  }

  keepOwnCopy(): void {
    this.#keepsCopy = true;
    this.#undecoded = this.#undecoded.slice();
  }

  restFrom(index: number): List {
    const values = this.#lines.slice(index - this.count + this.#lines.length);
    return { kind: "list", values, origins: this.originAt(index), problem: this.#problemAtEnd };
  }

  get #problemAtEnd(): string | undefined {
    return this.#undecoded.length === 0 ? this.#problem : undefined;
  }

  #decode(): string[] {
    const { file, format, end } = this.#stretch;
    while (this.#undecoded.length === 0 && this.unreadFrom !== undefined) {
      const read = readStretch(file, format, this.#position, Math.min(end, this.#position + MOST_READ_BYTES));
      this.#undecoded = this.#keepsCopy ? read.bytes.slice() : read.bytes;
      this.#position = read.start;
      this.#problem = read.problem;
    }
    const bytes = this.#undecoded;
    const found = nextLineStart(bytes, BYTES_PER_DECODE, format);
    const length = found < 0 ? bytes.length : found;
    const { lines, problem } = splitLines(bytes.subarray(0, length), format);
    this.#undecoded = bytes.subarray(problem === undefined ? length : bytes.length);
    this.#position += length;
    this.#problem = problem ?? this.#problem;
    this.count += lines.length;
    return lines;
  }
}
