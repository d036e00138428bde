/** From bytes to lines. A line ends at LF, CRLF or CR, none of which is ever part of another character. */

import { type TextReader, textReader } from "../runtime/text.ts";

export const MOST_LINE_BYTES: number = 128 * 2 ** 20;
export const LINE_TOO_LONG = "the line is longer than 128 MiB. Read a file that has no lines with fileChunks";

/** Longer text would be given pages of its own, which cost more than decoding it does. */
export const BYTES_PER_DECODE: number = 48 * 1024;
const LF = 10;
const CR = 13;

export interface Format {
  readonly encoding: string;
  readonly fatal: boolean;
  /** The length of the byte-order mark. */
  readonly skip: number;
}

export interface SplitLines {
  readonly lines: string[];
  /** Why the next line cannot be read. */
  readonly problem?: string;
}

/** How many of a file's first bytes `formatOf` wants. */
export const HEAD_BYTES = 4;

/** A byte-order mark overrides the `encoding` that was asked for. Returns a string if the text cannot be read. */
export function formatOf(head: Uint8Array, encoding: string | undefined, fatal: boolean): Format | string {
  const starts = (...bytes: number[]): boolean => bytes.every((byte, index) => head[index] === byte);
  if (starts(0xff, 0xfe, 0, 0) || starts(0, 0, 0xfe, 0xff)) return "it is UTF-32. Save it as UTF-8";
  if (starts(0xef, 0xbb, 0xbf)) return { encoding: "utf-8", fatal, skip: 3 };
  if (starts(0xff, 0xfe)) return { encoding: "utf-16le", fatal, skip: 2 };
  if (starts(0xfe, 0xff)) return { encoding: "utf-16be", fatal, skip: 2 };
  // Such text is valid UTF-8, and would pass with a NUL between its letters.
  const zeros = [...head.subarray(0, HEAD_BYTES)].map((byte) => +(byte === 0)).join("");
  if (encoding === undefined && (zeros === "0101" || zeros === "1010")) {
    const likely = zeros === "0101" ? "utf-16le" : "utf-16be";
    return `it looks like UTF-16 without a byte-order mark. Pass { encoding: "${likely}" }, or "utf-8" if it is not`;
  }
  return { encoding: encoding ?? "utf-8", fatal, skip: 0 };
}

export function unitOf({ encoding }: Format): 1 | 2 {
  return encoding.startsWith("utf-16") ? 2 : 1;
}

/** Whether a line starts at `at`, a multiple of the unit. After a CR that is not known until the next unit is there. */
function startsLine(bytes: Uint8Array, at: number, { encoding }: Format, unit: number): boolean {
  const codeAt = (index: number): number =>
    unit === 1
      ? bytes[index]
      : encoding === "utf-16le"
      ? bytes[index] | bytes[index + 1] << 8
      : bytes[index] << 8 | bytes[index + 1];
  const before = codeAt(at - unit);
  return before === LF || (before === CR && at + unit <= bytes.length && codeAt(at) !== LF);
}

/** The first place at or after `from` where a line starts, or -1. */
export function nextLineStart(bytes: Uint8Array, from: number, format: Format): number {
  const unit = unitOf(format);
  for (let at = from; at <= bytes.length; at += unit) {
    if (mayEndLine(bytes, at, unit) && startsLine(bytes, at, format, unit)) return at;
  }
  return -1;
}

/** The last place where a line starts, or 0. */
export function lastLineStart(bytes: Uint8Array, format: Format): number {
  const unit = unitOf(format);
  for (let at = bytes.length - bytes.length % unit; at > 0; at -= unit) {
    if (mayEndLine(bytes, at, unit) && startsLine(bytes, at, format, unit)) return at;
  }
  return 0;
}

function mayEndLine(bytes: Uint8Array, at: number, unit: number): boolean {
  return bytes[at - 1] <= CR && bytes[at - unit] <= CR;
}

/** Decodes whole lines, up to the first that is not valid. */
export function splitLines(bytes: Uint8Array, format: Format, step: number = BYTES_PER_DECODE): SplitLines {
  const lines: string[] = [];
  for (let start = 0, end: number; start < bytes.length; start = end) {
    end = nextLineStart(bytes, start + step, format);
    if (end < 0) end = bytes.length;
    const piece = bytes.subarray(start, end);
    const text = tryDecode(piece, format);
    if (text === undefined) {
      const rest = step === unitOf(format) ? invalidText(format) : splitLines(piece, format, unitOf(format));
      return { lines: lines.concat(rest.lines), problem: rest.problem };
    }
    const found = text.includes("\r") ? text.split(/\r\n?|\n/) : text.split("\n");
    if (found.at(-1) === "") found.pop();
    for (const line of found) lines.push(line);
  }
  return { lines };
}

function invalidText({ encoding }: Format): SplitLines {
  const remedy = 'Pass its encoding, such as { encoding: "windows-1252" }, or { fatal: false } to replace such bytes';
  return { lines: [], problem: `the line is not valid ${encoding.toUpperCase()}. ${remedy}` };
}

/** Each thread's own. */
const readers = new Map<string, TextReader>();

function tryDecode(bytes: Uint8Array, { encoding, fatal }: Format): string | undefined {
  const key = `${encoding} ${fatal}`;
  if (!readers.has(key)) readers.set(key, textReader(encoding, { fatal, ignoreBOM: true }));
  try {
    return readers.get(key)!.decode(bytes);
  } catch {
    // A reader that has thrown may be left in the middle of a character.
    readers.delete(key);
    return undefined;
  }
}
