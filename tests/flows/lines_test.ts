/** However a file is cut into parts, its lines are those that `readline` gives. */

import { Buffer } from "node:buffer";
import { statSync } from "node:fs";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { test } from "node:test";
import { assert, assertEquals } from "@std/assert";
import { LineReader } from "../../src/sources/line_reader.ts";
import { type Format, formatOf, splitLines } from "../../src/sources/lines.ts";
import { unitsOfPart } from "../../src/sources/parts.ts";
import { MOST_READ_BYTES, readStretch } from "../../src/sources/stretch.ts";
import { TextFile } from "../../src/sources/text_file.ts";
import { withFolder } from "./scratch.ts";
import fc from "fast-check";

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

test("a stretch that is cut short at any line hands back each of the others once", () =>
  withFolder((save) =>
    fc.assert(
      fc.property(texts, encoders, fc.nat(60_000), fc.boolean(), (unit, encode, most, keepsCopy) => {
        // More than is read at once.
        const text = `${unit}\n`.repeat(1.2 * MOST_READ_BYTES / (unit.length + 1));
        const bytes = encode(text);
        const path = save("text", bytes);
        const format = formatOf(bytes, undefined, true) as Format;
        const file = { name: path, path, size: bytes.length, inode: statSync(path).ino };
        const pieces: unknown[][] = [];
        const stretch = { kind: "stretch", file, format, start: format.skip, end: file.size, origin: 0 } as const;
        const units = unitsOfPart(stretch);
        for (let offset = 0, limit = most + 1; offset < units; limit = Infinity) {
          const reader = new LineReader(stretch, offset, units - offset);
          const taken: string[] = [];
          let index = 0;
          for (let read = 0, claim = 1; read < units - offset && taken.length < limit; read += claim) {
            claim = Math.min(4 * claim, reader.mostUnits, units - offset - read);
            const count = reader.read(claim);
            if (keepsCopy) reader.keepOwnCopy();
            if (keepsCopy && count > 0 && taken.length === 0) {
              readStretch(file, format, format.skip + 2, MOST_READ_BYTES);
            }
            for (index = 0; index < count && taken.length < limit; index++) taken.push(reader.itemAt(index));
          }
          pieces.push(taken);
          offset += reader.unitsBefore(index);
        }
        assert(pieces.flat().join("\n") === text.replace(/\r\n?/g, "\n").slice(0, -1));
      }),
      { ...settings, numRuns: 25 },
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
