/** A part is a stretch of a flow's items that goes to a thread as one message. Most kinds only say where they are. */

import { type FileMark, withFile } from "./files.ts";
import { type Format, splitLines } from "./lines.ts";
import { type List, ListReader, sliceList } from "./list.ts";
import { readStretch } from "./stretch.ts";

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

/** The lines of a file that start at or after byte `start`, and before `end`. */
export interface Stretch {
  readonly kind: "stretch";
  readonly file: FileMark;
  readonly format: Format;
  readonly start: number;
  readonly end: number;
  readonly origin: number;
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

export interface PartReader {
  readonly count: number;
  itemAt(index: number): unknown;
  originAt(index: number): number;
}

export function isCounted(part: Part): part is CountedPart {
  return part.kind !== "stretch" && part.kind !== "raw";
}

/** Reads and splits lines. Any other part is returned as it is. */
export function loadPart(part: Part): CountedPart {
  if (isCounted(part)) return part;
  const { lines, problem } = part.kind === "raw"
    ? splitLines(part.bytes, part.format)
    : readStretch(part.file, part.format, part.start, part.end);
  return { kind: "list", values: lines, origins: part.origin, problem };
}

export function readerOf(part: CountedPart): PartReader {
  if (part.kind === "list") return new ListReader(part);
  const { from } = part;
  const itemAt = part.kind === "numbers"
    ? (index: number) => part.first + (from + index) * part.step
    : (index: number) => readChunk(part.file, (from + index) * part.size, part.size);
  return { count: countOf(part), itemAt, originAt: (index) => from + index };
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

function readChunk(file: FileMark, start: number, size: number): Uint8Array {
  const chunk = new Uint8Array(Math.min(size, file.size - start));
  withFile(file, (read) => read(chunk, start));
  return chunk;
}
