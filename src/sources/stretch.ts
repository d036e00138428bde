/** Reading the lines that start within a stretch of a file. Any thread. */

import { type FileMark, withFile } from "./files.ts";
import { type Format, lastLineStart, LINE_TOO_LONG, MOST_LINE_BYTES, nextLineStart, unitOf } from "./lines.ts";

/** The lines of a file that start at or after byte `start`, and before `end`. */
export interface Stretch {
  readonly kind: "stretch";
  readonly file: FileMark;
  readonly format: Format;
  readonly start: number;
  readonly end: number;
  readonly origin: number;
}

export interface WholeLines {
  readonly bytes: Uint8Array;
  /** Where in the file they start. With none, it is where to look for more. */
  readonly start: number;
  /** They are all the lines that start before this. */
  readonly end: number;
  /** Why the next line cannot be read. */
  readonly problem?: string;
}

/** How much more is read at first, to finish the last line. */
const SLACK_BYTES = 4096;
/** The most that `readStretch` takes at once. */
export const MOST_READ_BYTES: number = 2 ** 20;

/** It belongs to the thread, and spares each stretch the cost of fresh pages. */
let scratch: Uint8Array | undefined;

/**
 * The bytes are good until this thread reads its next stretch. A long last line is left out unless it starts before
 * `neededTo`, as the reader may stop before it gets there.
 */
export function readStretch(file: FileMark, format: Format, start: number, end: number, neededTo = end): WholeLines {
  const unit = unitOf(format);
  // What comes just before the stretch says whether a line starts there.
  const lead = start === format.skip ? 0 : unit;
  const limit = lead + end - start;
  return withFile(file, (read) => {
    let room = (scratch ??= new Uint8Array(MOST_READ_BYTES + 2 * SLACK_BYTES)).subarray(0, limit + SLACK_BYTES);
    let bytes = room.subarray(0, read(room, start - lead));
    const first = lead === 0 ? 0 : nextLineStart(bytes, lead, format);
    if (first < 0 || first >= limit) return { bytes: new Uint8Array(), start: end, end };
    let last = nextLineStart(bytes, limit, format);
    const lastStart = last < 0 ? lastLineStart(bytes, format) : 0;
    const lastAt = start - lead + lastStart;
    if (last < 0 && bytes.length === room.length && lastAt >= neededTo) {
      return { bytes: bytes.subarray(first, lastStart), start: start - lead + first, end: lastAt };
    }
    while (last < 0 && bytes.length === room.length && bytes.length - lastStart <= MOST_LINE_BYTES + 2 * unit) {
      const searched = bytes.length - bytes.length % unit;
      room = new Uint8Array(Math.min(4 * searched, lastStart + MOST_LINE_BYTES + SLACK_BYTES));
      room.set(bytes);
      bytes = room.subarray(0, bytes.length + read(room.subarray(bytes.length), start - lead + bytes.length));
      last = nextLineStart(bytes, searched, format);
    }
    if (last < 0) last = bytes.length;
    const problem = last - lastStart > MOST_LINE_BYTES ? LINE_TOO_LONG : undefined;
    return { bytes: bytes.subarray(first, problem ? lastStart : last), start: start - lead + first, end, problem };
  });
}
