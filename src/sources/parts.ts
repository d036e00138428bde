/**
 * A part is some consecutive items of a flow's source, in a form that any thread can read. Most kinds only say where
 * the items are. A part is measured in units, which are its items, or for lines the code units of their text.
 */

import { type FileMark, LEAST_READ_BYTES, withFile } from "./files.ts";
import { LineReader, type LinesPart } from "./line_reader.ts";
import { unitOf } from "./lines.ts";
import { type List, ListReader } from "./list.ts";

/** The numbers `first + index * step`, for each index below `count`. */
export interface Numbers {
  readonly kind: "numbers";
  readonly first: number;
  readonly step: number;
  readonly count: number;
}

/** A file's chunks of `size` bytes, from byte `start` to its end. */
export interface Chunks {
  readonly kind: "chunks";
  readonly file: FileMark;
  readonly size: number;
  readonly start: number;
}

export type Part = List | Numbers | Chunks | LinesPart;

/** Reads a piece of a part, a few units at a time. */
export interface PartReader {
  /** The most units that `read` should be given at once. */
  readonly mostUnits: number;
  /** The fewest units that repay making a reader. */
  readonly leastUnits: number;
  /** Why the source cannot be read beyond the items that were read last. */
  readonly problem?: string;
  /** Moves on to the items of the next `units`, and returns how many those are. The other methods index them. */
  read(units: number): number;
  itemAt(index: number): unknown;
  originAt(index: number): number;
  /** How many of the piece's units come before an item, or with their count, how many have been read. */
  unitsBefore(index: number): number;
  /** Must be called before the thread turns to other work. */
  keepOwnCopy?(): void;
}

export function hasLines(part: Part): part is LinesPart {
  return part.kind === "stretch" || part.kind === "raw";
}

export function unitsOfPart(part: Part): number {
  if (hasLines(part)) {
    return Math.ceil((part.kind === "raw" ? part.bytes.length : part.end - part.start) / unitOf(part.format));
  }
  if (part.kind === "chunks") return Math.ceil((part.file.size - part.start) / part.size);
  return part.kind === "list" ? part.values.length : part.count;
}

/** A reader for up to `size` units, from the part's unit `offset` on. */
export function readerOf(part: Part, offset: number, size: number): PartReader {
  if (hasLines(part)) return new LineReader(part, offset, size);
  if (part.kind === "list") return new ItemReader(new ListReader(part), offset, 1);
  const itemAt = part.kind === "chunks"
    ? chunkReader(part, offset + size)
    : (index: number) => part.first + index * part.step;
  return new ItemReader({ itemAt, originAt: (index) => index }, offset, part.kind === "chunks" ? 1 : Infinity);
}

/** For a part whose units are its items. */
class ItemReader implements PartReader {
  readonly mostUnits: number;
  readonly leastUnits = 1;
  readonly #items: Pick<PartReader, "itemAt" | "originAt">;
  readonly #offset: number;
  #before = 0;
  #count = 0;

  constructor(items: Pick<PartReader, "itemAt" | "originAt">, offset: number, mostUnits: number) {
    this.#items = items;
    this.#offset = offset;
    this.mostUnits = mostUnits;
  }

  read(units: number): number {
    this.#before += this.#count;
    return this.#count = units;
  }

  itemAt(index: number): unknown {
    return this.#items.itemAt(this.#offset + this.#before + index);
  }

  originAt(index: number): number {
    return this.#items.originAt(this.#offset + this.#before + index);
  }

  unitsBefore(index: number): number {
    return this.#before + index;
  }
}

/** Small chunks are read many at a time, up to number `to`, and each is given a buffer of its own. */
function chunkReader({ file, size, start }: Chunks, to: number): (index: number) => Uint8Array {
  const perRead = Math.ceil(LEAST_READ_BYTES / size);
  let [bytes, first] = [new Uint8Array(), -Infinity];
  return (index) => {
    if (perRead === 1 || index < first || index >= first + perRead) {
      const position = start + index * size;
      bytes = new Uint8Array(Math.min(start + Math.min(index + perRead, to) * size, file.size) - position);
      withFile(file, (read) => read(bytes, position));
      first = index;
    }
    return perRead === 1 ? bytes : bytes.slice((index - first) * size, (index - first + 1) * size);
  };
}
