/** A part is a stretch of a flow's items that goes to a thread as one message. Most kinds only say where they are. */

import { type FileMark, LEAST_READ_BYTES, withFile } from "./files.ts";
import { LineReader } from "./line_reader.ts";
import { type Format, splitLines } from "./lines.ts";
import { type List, ListReader, sliceList } from "./list.ts";
import type { Stretch } from "./stretch.ts";

/** The numbers `first + index * step`, for each index from `from` up to `to`. */
export interface Numbers {
  readonly kind: "numbers";
  readonly first: number;
  readonly step: number;
  readonly from: number;
  readonly to: number;
}

/** A file's chunks of `size` bytes, from number `from` up to `to`. */
export interface Chunks {
  readonly kind: "chunks";
  readonly file: FileMark;
  readonly size: number;
  readonly from: number;
  readonly to: number;
}

/** Whole lines that are yet to be decoded. */
export interface RawLines {
  readonly kind: "raw";
  readonly bytes: Uint8Array;
  readonly format: Format;
  readonly origin: number;
}

/** A part whose number of items is known without reading it. */
export type CountedPart = List | Numbers | Chunks;
export type Part = CountedPart | Stretch | RawLines;

/** Its items are taken in order, each once. */
export interface PartReader {
  /** It may grow as the last is taken. */
  readonly count: number;
  /** The byte at which lines begin that are not in `count`, if any do. */
  readonly unreadFrom?: number;
  itemAt(index: number): unknown;
  originAt(index: number): number;
  /** Must be called before the thread turns to other work. */
  keepOwnCopy?(): void;
  /** The items that have not been taken, which may be none. */
  restFrom(index: number): CountedPart;
}

export function isCounted(part: Part): part is CountedPart {
  return part.kind !== "stretch" && part.kind !== "raw";
}

export function readerOf(part: Part): PartReader {
  if (part.kind === "list") return new ListReader(part);
  if (part.kind === "stretch") return new LineReader(part);
  if (part.kind === "raw") {
    const { lines: values, problem } = splitLines(part.bytes, part.format);
    return new ListReader({ kind: "list", values, origins: part.origin, problem });
  }
  const { from } = part;
  return {
    count: countOf(part),
    itemAt: part.kind === "numbers" ? (index) => part.first + (from + index) * part.step : chunkReader(part),
    originAt: (index) => from + index,
    restFrom: (index) => slicePart(part, index),
  };
}

export function countOf(part: CountedPart): number {
  return part.kind === "list" ? part.values.length : part.to - part.from;
}

/** Why the source cannot be read beyond the part, and where. */
export function problemOf(part: CountedPart): { text: string; origin: number } | undefined {
  if (part.kind !== "list" || part.problem === undefined) return undefined;
  return { text: part.problem, origin: new ListReader(part).originAt(part.values.length) };
}

export function slicePart(part: CountedPart, from: number, to: number = countOf(part)): CountedPart {
  return part.kind === "list" ? sliceList(part, from, to) : { ...part, from: part.from + from, to: part.from + to };
}

/** Small chunks are read many at a time, and each is given a buffer of its own. */
function chunkReader({ file, size, from, to }: Chunks): (index: number) => Uint8Array {
  const perRead = Math.ceil(LEAST_READ_BYTES / size);
  let [bytes, first] = [new Uint8Array(), -Infinity];
  return (index) => {
    if (perRead === 1 || index < first || index >= first + perRead) {
      const start = (from + index) * size;
      bytes = new Uint8Array(Math.min(start + perRead * size, to * size, file.size) - start);
      withFile(file, (read) => read(bytes, start));
      first = index;
    }
    return perRead === 1 ? bytes : bytes.slice((index - first) * size, (index - first + 1) * size);
  };
}
