/** However a file is cut into parts, its lines are those that `readline` gives. */

import { Buffer } from "node:buffer";
import { statSync } from "node:fs";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { test } from "node:test";
import { assertEquals } from "@std/assert";
import fc from "fast-check";
import { formatOf, splitLines } from "../../src/sources/lines.ts";
import { readStretch } from "../../src/sources/stretch.ts";
import { TextFile } from "../../src/sources/text_file.ts";
import { withFolder } from "./scratch.ts";

// In UTF-16, the last three have a byte that would be a line ending by itself.
const units = ["a", "é", "€", "😀", "\n", "\r", "\r\n", "\ufeff", "Ċ", "\u0a0d", "\u0d00"];
const texts = fc.array(fc.constantFrom(...units), { maxLength: 40 }).map((parts) => parts.join(""));
const encoders = fc.constantFrom(
  (text: string) => Buffer.from(text.startsWith("\ufeff") ? `\ufeff${text}` : text),
  (text: string) => Buffer.from(`\ufeff${text}`),
  (text: string) => Buffer.from(`\ufeff${text}`, "utf16le"),
  (text: string) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
);
const settings = { seed: 20_261_221, numRuns: 600 };

async function byReadline(text: string): Promise<string[]> {
  const lines: string[] = [];
  for await (const line of createInterface({ input: Readable.from([text]), crlfDelay: Infinity })) lines.push(line);
  return lines;
}

test("stretches of any size have each line once", () =>
  withFolder((save) =>
    fc.assert(
      fc.asyncProperty(texts, encoders, fc.constantFrom(2, 4, 6, 14), async (text, encode, size) => {
        const bytes = encode(text);
        const path = save("text", bytes);
        const format = formatOf(bytes, undefined, true);
        if (typeof format === "string") throw new Error(format);
        const file = { name: path, path, size: bytes.length, inode: statSync(path).ino };
        const lines: string[] = [];
        for (let start = format.skip; start < bytes.length; start += size) {
          const stretch = readStretch(file, format, start, Math.min(bytes.length, start + size));
          lines.push(...splitLines(stretch.bytes, format).lines);
        }
        assertEquals(lines, await byReadline(text));
      }),
      settings,
    )
  ));

test("reads of any size give each line once", () =>
  fc.assert(
    fc.asyncProperty(texts, encoders, fc.integer({ min: 1, max: 9 }), async (text, encode, size) => {
      const bytes = encode(text);
      let position = 0;
      const read = (): Promise<Uint8Array> => Promise.resolve(bytes.subarray(position, position += size));
      const file = new TextFile("pipe", { mark: undefined, read, close: () => Promise.resolve() });
      await file.start({ encoding: undefined, fatal: true });
      const lines: string[] = [];
      for (let block = await file.readBlock(); block!.length > 0; block = await file.readBlock()) {
        lines.push(...splitLines(block!, file.format, 2 * size).lines);
      }
      assertEquals(lines, await byReadline(text));
    }),
    settings,
  ));
