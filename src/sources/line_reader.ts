/**
 * The lines that start within a piece of text, decoded a few at a time. Were all alive at once, every collection would
 * copy them, and the runtime's heap grow.
 */

import { BYTES_PER_DECODE, type Format, nextLineStart, splitLines, unitOf } from "./lines.ts";
import { MOST_READ_BYTES, readStretch, type Stretch } from "./stretch.ts";

/** Whole lines that have been read, but not decoded. */
export interface RawLines {
  readonly kind: "raw";
  readonly bytes: Uint8Array;
  readonly format: Format;
  readonly origin: number;
}

/** A part whose lines are counted only as they are read. */
export type LinesPart = Stretch | RawLines;

/** A smaller piece does not repay the opening of the file. */
export const LEAST_PIECE_BYTES = 4096;

/** Its origins count from the first line of the piece. */
export class LineReader {
  readonly mostUnits: number = BYTES_PER_DECODE;
  readonly leastUnits: number;
  problem: string | undefined;
  readonly #part: LinesPart;
  readonly #unit: number;
  /** In bytes: where the piece starts and may end, and how far it has been read. */
  readonly #start: number;
  readonly #end: number;
  #limit: number;
  /** Whole lines that are at hand, where they start, and before where they all do. */
  #undecoded: Uint8Array = new Uint8Array();
  #position: number;
  #loadedTo = 0;
  /** Why the line after those cannot be read. */
  #nextProblem: string | undefined;
  #keepsCopy = false;
  /** The lines that were read last, their bytes, and how many lines came before them. */
  #lines: string[] = [];
  #decoded: Uint8Array = this.#undecoded;
  #linesBefore = 0;

  constructor(part: LinesPart, offset: number, size: number) {
    const [start, end] = part.kind === "raw" ? [0, part.bytes.length] : [part.start, part.end];
    this.#part = part;
    // Every piece of a raw part gets a copy of it all.
    this.leastUnits = part.kind === "raw" ? Math.max(LEAST_PIECE_BYTES, end) : LEAST_PIECE_BYTES;
    this.#unit = unitOf(part.format);
    this.#start = this.#limit = this.#position = start + offset * this.#unit;
    this.#end = Math.min(end, this.#start + size * this.#unit);
  }

  read(units: number): number {
    const { format } = this.#part;
    const limit = Math.min(this.#end, this.#limit += units * this.#unit);
    if (this.#position < limit && this.#loadedTo < limit) this.#load(limit);
    const bytes = this.#undecoded;
    const found = this.#position >= limit ? 0 : nextLineStart(bytes, this.#limit - this.#position, format);
    this.#decoded = bytes.subarray(0, found < 0 ? bytes.length : found);
    this.#undecoded = bytes.subarray(this.#decoded.length);
    this.#position += this.#decoded.length;
    this.#linesBefore += this.#lines.length;
    const { lines, problem } = splitLines(this.#decoded, format);
    this.problem = problem ?? (this.#position < limit ? this.#nextProblem : undefined);
    return (this.#lines = lines).length;
  }

  itemAt(index: number): string {
    return this.#lines[index];
  }

  originAt(index: number): number {
    return this.#linesBefore + index;
  }

  unitsBefore(index: number): number {
    if (index === this.#lines.length) return (this.#limit - this.#start) / this.#unit;
    let at = 0;
    for (let line = 0; line < index; line++) at = nextLineStart(this.#decoded, at + this.#unit, this.#part.format);
    return (this.#position - this.#decoded.length + at - this.#start) / this.#unit;
  }

  keepOwnCopy(): void {
    if (this.#keepsCopy || this.#part.kind === "raw") return;
    this.#keepsCopy = true;
    this.#decoded = this.#decoded.slice();
    this.#undecoded = this.#undecoded.slice();
  }

  #load(limit: number): void {
    const part = this.#part;
    if (part.kind === "raw") {
      const first = this.#position === 0 ? 0 : nextLineStart(part.bytes, this.#position, part.format);
      this.#position = first < 0 ? part.bytes.length : first;
      this.#undecoded = part.bytes.subarray(this.#position);
      this.#loadedTo = Infinity;
      return;
    }
    const to = Math.min(this.#end, this.#position + MOST_READ_BYTES);
    const { bytes, start, end, problem } = readStretch(part.file, part.format, this.#position, to, limit);
    this.#loadedTo = end;
    this.#undecoded = this.#keepsCopy ? bytes.slice() : bytes;
    this.#position = start;
    this.#nextProblem = problem;
  }
}
