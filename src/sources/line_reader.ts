/** A part's lines, decoded as they are taken. Were all alive at once, every collection would copy them, and the heap grow. */

import { BYTES_PER_DECODE, type Format, nextLineStart, splitLines, type WholeLines } from "./lines.ts";
import type { List } from "./list.ts";

export class LineReader {
  count = 0;
  readonly #format: Format;
  readonly #origin: number;
  #undecoded: Uint8Array;
  #problem: string | undefined;
  /** The last of the `count` lines that have been decoded. */
  #lines: string[] = [];

  constructor({ bytes, problem }: WholeLines, format: Format, origin: number) {
    this.#undecoded = bytes;
    this.#problem = problem;
    this.#format = format;
    this.#origin = origin;
    this.#lines = this.#decode(BYTES_PER_DECODE);
  }

  itemAt(index: number): string {
    const line = this.#lines[index - this.count + this.#lines.length];
    if (index + 1 === this.count) this.#lines = this.#decode(BYTES_PER_DECODE);
    return line;
  }

  originAt(index: number): number {
    return this.#origin + index;
  }

  readAll(): void {
    if (this.#undecoded.length > 0) this.#lines = this.#lines.concat(this.#decode(Infinity));
  }

  restFrom(index: number): List {
    this.readAll();
    const values = this.#lines.slice(index - this.count + this.#lines.length);
    return { kind: "list", values, origins: this.originAt(index), problem: this.#problem };
  }

  #decode(leastBytes: number): string[] {
    const bytes = this.#undecoded;
    const found = nextLineStart(bytes, leastBytes, this.#format);
    const end = found < 0 ? bytes.length : found;
    const { lines, problem } = splitLines(bytes.subarray(0, end), this.#format);
    this.#undecoded = bytes.subarray(problem === undefined ? end : bytes.length);
    this.#problem = problem ?? this.#problem;
    this.count += lines.length;
    return lines;
  }
}
