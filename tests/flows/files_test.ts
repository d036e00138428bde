import { Buffer } from "node:buffer";
import { execFile, execFileSync } from "node:child_process";
import { truncateSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { gzipSync } from "node:zlib";
import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { fileChunks, fileLines, flow, type FlowProgress, parallelMap } from "@millrace/flow";
import { gate, open, reaches } from "../support/gates.ts";
import { suite } from "../support/harness.ts";
import * as bodies from "./bodies.ts";
import { withFolder } from "./scratch.ts";

/** Enough that threads come to read most of it for themselves. One line is longer than any part. */
const lines = Array.from(
  { length: 20_000 },
  (_, n) => JSON.stringify(n === 15_000 ? "x".repeat(1_100_000) : `é€ ${n}`),
);
const text = lines.join("\n");

async function listOf<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Compares as one string, since a diff of so many lines would take minutes. */
function assertLines(actual: string[], expected: string[], label: string): void {
  assertEquals([actual.length, actual.join("\n") === expected.join("\n")], [expected.length, true], label);
}

suite("Files as sources", (test, threads) => {
  test("give the same lines however they were saved", () =>
    withFolder(async (save) => {
      const utf16 = (): Buffer => Buffer.from(`\ufeff${lines.join("\r\n")}`, "utf16le");
      const forms = {
        plain: text,
        ended: `${text}\n`,
        marked: `\ufeff${lines.join("\r\n")}\r\n`,
        returns: lines.join("\r"),
        little: utf16(),
        big: utf16().swap16(),
        members: Buffer.concat([gzipSync(text.slice(0, 1001)), gzipSync(text.slice(1001))]),
        both: gzipSync(utf16()),
      };
      for (const [name, content] of Object.entries(forms)) {
        assertLines(await parallelMap(fileLines(save(name, content)), bodies.echo), lines, name);
      }
      const windows = Buffer.from(text.replaceAll("€", "\x80"), "latin1");
      const source = fileLines(save("windows", windows), { encoding: "windows-1252" });
      assertLines(await parallelMap(source, bodies.echo), lines, "windows-1252");
      assertLines(await listOf(source), lines, "a second reading");
    }));

  test("are read one after another, and count bytes as progress", () =>
    withFolder(async (save) => {
      const paths = [
        save("a", text),
        pathToFileURL(save("empty", "")),
        save("b", "\n\nlast"),
        save("c", gzipSync("z")),
      ];
      let last: FlowProgress | undefined;
      const all = await parallelMap(fileLines(paths), bodies.echo, { onProgress: (report) => last = report });
      assertLines(all, [...lines, "", "", "last", "z"], "several");
      const total = Buffer.byteLength(text) + 6 + gzipSync("z").length;
      assertEquals(last, { done: total, total });
    }));

  test("may be pipes", () =>
    withFolder(async (save, folder) => {
      const pipe = join(folder, "pipe");
      execFileSync("mkfifo", [pipe]);
      const [all] = await Promise.all([
        parallelMap(fileLines(pipe), bodies.echo),
        promisify(execFile)("cp", [save("text", text), pipe]),
      ]);
      assertLines(all, lines, "pipe");
    }));

  test("add the file and line to what a body throws, in any step", () =>
    withFolder(async (save) => {
      const bad = [1, 9000, 19_999];
      const path = save("bad", lines.map((line, n) => bad.includes(n + 1) ? "{" : line).join("\n"));
      for (const ordered of [true, false]) {
        const source = flow(fileLines([save("good", text), path]), { ordered });
        for (const steps of [source, source.filter(bodies.lengthOf).filter((line) => !line.includes("7"))]) {
          const locations: string[] = [];
          await steps.forEach(bodies.parse, {
            onError: ({ cause }) => locations.push((cause as Error).message.split(" (").at(-1)!),
          });
          assertEquals(locations.sort(), bad.map((line) => `${path}:${line})`).sort());
        }
      }
      await assertRejects(() => flow(fileLines(path)).forEach((line) => JSON.parse(line)), SyntaxError, `${path}:1)`);
    }));

  test("keep their lines' numbers when a part is handed back and divided", () =>
    withFolder(async (save) => {
      const bad = Array.from({ length: 12 }, (_, index) => 100_000 + 23_456 * index);
      const all = Array.from({ length: 400_000 }, (_, n) => `${n}`);
      for (const line of bad) all[line - 1] = "{";
      const path = save("stalling", all.join("\n"));
      const locations: string[] = [];
      const onError = ({ cause }: Error): number => locations.push((cause as Error).message.split(" (").at(-1)!);
      const sum = await flow(fileLines(path)).map(bodies.parseOrStall, { onError })
        .fold(0, bodies.add as (sum: number, n: unknown) => number, (a, b) => a + b);
      assertEquals(locations, bad.map((line) => `${path}:${line})`));
      assertEquals(sum, all.reduce((sum, line) => sum + (Number(line) || 0), 0));
    }));

  test("name the line that is not valid text, after the lines before it, or replace its bytes", () =>
    withFolder(async (save) => {
      const before = lines.slice(0, 18_000).join("\n");
      const bytes = Buffer.concat([Buffer.from(`${before}\ncaf`), Buffer.of(0xe9), Buffer.from(`\n${text}`)]);
      for (const path of [save("latin", bytes), save("latin.gz", gzipSync(bytes))]) {
        let count = 0;
        const counting = flow(fileLines(path)).map(bodies.lengthOf).forEach(() => count++);
        await assertRejects(() => counting, Error, `${path}:18001: the line is not valid UTF-8. Pass its encoding`);
        assertEquals([count, (await parallelMap(fileLines(path, { fatal: false }), bodies.echo))[18_000]], [
          18_000,
          "caf\ufffd",
        ]);
      }
    }));

  test("name what else is wrong with them", () =>
    withFolder(async (save, folder) => {
      const faults = {
        [join(folder, "missing")]: "there is no such file",
        [folder]: "it is a folder",
        [save("cut.gz", gzipSync(text).subarray(0, 9000))]: "its gzip data is damaged or cut short",
        [save("unmarked", Buffer.from("text", "utf16le"))]: "it looks like UTF-16",
        [save("wide", Buffer.of(0xff, 0xfe, 0, 0))]: "it is UTF-32",
      };
      for (const [path, reason] of Object.entries(faults)) {
        await assertRejects(() => parallelMap(fileLines(path), bodies.echo), Error, `Cannot read ${path}: ${reason}`);
      }
      await assertRejects(() => listOf(fileChunks(folder, 1)), Error, "it is a folder");
      assertThrows(() => fileLines("a", { encoding: "klingon" }), TypeError, "encoding");
      assertThrows(() => fileLines(new URL("https://example.invalid/")), TypeError, "a file: URL");
      assertThrows(() => fileChunks("a", 0), RangeError, "size");
    }));

  test("refuse a line of over 128 MiB", () =>
    withFolder(async (save) => {
      const path = save("endless", `${text}\n`);
      truncateSync(path, 2 ** 33);
      const lengths = flow(fileLines(path)).forEach(bodies.lengthOf);
      await assertRejects(() => lengths, Error, `${path}:20001: the line is longer than 128 MiB`);
    }), { maxThreads: 1 });

  test("fail if they shrink", () =>
    withFolder(async (save) => {
      for (const open of [fileLines, (path: string) => fileChunks(path, 1000)]) {
        const path = save("shrinking", text.repeat(3));
        let count = 0;
        const reading = flow<{ length: number }>(open(path)).map(bodies.lengthOf)
          .forEach(() => ++count === 100 && truncateSync(path, 3_000_000));
        await assertRejects(() => reading, Error, `Cannot read ${path}: it shrank`);
      }
    }));

  test("put a few slow lines on every thread", () =>
    withFolder(async (save) => {
      const held = gate();
      const lengths = flow(fileLines(save("few", "a\n".repeat(threads)))).map(bodies.lengthOf)
        .map(bodies.blocked, { data: held }).toArray();
      await reaches(held.entered, threads);
      open(held);
      assertEquals(await lengths, Array(threads).fill(1));
    }), { minThreads: 1 });

  test("come from a pipe in chunks far larger than one read", () =>
    withFolder(async (save, folder) => {
      const pipe = join(folder, "pipe");
      execFileSync("mkfifo", [pipe]);
      const [chunks] = await Promise.all([
        listOf(fileChunks(pipe, 2 ** 30)),
        promisify(execFile)("cp", [save("text", text), pipe]),
      ]);
      assertEquals([chunks.length, Buffer.from(text).equals(chunks[0])], [1, true]);
    }));

  test("come in chunks of one size, the last shorter", () =>
    withFolder(async (save) => {
      for (const [length, size] of [[0, 5], [10, 5], [11, 5], [300_001, 100], [300_000, 100_000], [70_000, 2 ** 20]]) {
        const bytes = Buffer.from(text).subarray(0, length);
        const source = fileChunks(save("chunks", bytes), size);
        const sizes = Array.from({ length: Math.ceil(length / size) }, (_, n) => Math.min(size, length - n * size));
        for (const chunks of [await listOf(source), await parallelMap(source, bodies.echo)]) {
          assertEquals([chunks.map(({ length }) => length), Buffer.concat(chunks).equals(bytes)], [sizes, true]);
        }
      }
    }));
});
