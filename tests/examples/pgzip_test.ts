import { Buffer } from "node:buffer";
import { spawnSync } from "node:child_process";
import { randomFillSync } from "node:crypto";
import { linkSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, it } from "node:test";
import { gunzipSync } from "node:zlib";
import { assert, assertEquals, assertLess, assertMatch } from "@std/assert";
import { TIMEOUT_MS } from "../support/harness.ts";
import { type RunResult, runScript } from "../support/run.ts";

const BLOCK_BYTES = 1024 * 1024;

function pgzip(...args: string[]): Promise<RunResult> {
  return runScript(new URL("../../examples/pgzip.ts", import.meta.url), args);
}

/** Runs in a folder of its own, with a function that gives paths in it. */
function test(title: string, run: (path: (name: string) => string) => Promise<void>): void {
  it(title, { timeout: TIMEOUT_MS }, async () => {
    const folder = mkdtempSync(join(tmpdir(), "pgzip-"));
    try {
      await run((name) => join(folder, name));
    } finally {
      rmSync(folder, { recursive: true });
    }
  });
}

/** Blocks that differ, and that take turns at being slow and quick to compress, so that they finish out of order. */
function unevenBytes(length: number): Buffer {
  const bytes = Buffer.alloc(length);
  for (let index = 0; index * BLOCK_BYTES < length; index++) {
    const block = bytes.subarray(index * BLOCK_BYTES, (index + 1) * BLOCK_BYTES).fill(index);
    if (index % 3 === 0) randomFillSync(block);
  }
  return bytes;
}

/** With `gzip -d` where it is installed. */
function decompress(file: string): Buffer {
  const { error, status, stdout } = spawnSync("gzip", ["-dc", file], { maxBuffer: 2 ** 26 });
  if (error) return gunzipSync(readFileSync(file));
  assertEquals(status, 0);
  return stdout;
}

function failure(message: string): RunResult {
  return { code: 1, stdout: "", stderr: `pgzip: ${message}\n` };
}

describe("examples/pgzip.ts", () => {
  test("writes what decompresses to the input, and reports throughput and a table", async (path) => {
    const bytes = unevenBytes(12 * BLOCK_BYTES + 17);
    writeFileSync(path("in"), bytes);
    writeFileSync(path("out.gz"), "An older file");
    const { code, stdout, stderr } = await pgzip(path("in"), path("out.gz"));
    assertEquals([code, stderr], [0, ""]);
    assert(decompress(path("out.gz")).equals(bytes));
    assertLess(readFileSync(path("out.gz")).length, bytes.length / 2);
    assertMatch(stdout, /^12\.6 MB → \d\.\d MB in .*B\/s on \d+ threads/m);
    assertMatch(stdout, /^compress +function +13 +13 +0 /m);
    assertEquals(readdirSync(path(".")).sort(), ["in", "out.gz"]);
  });

  for (const [kind, length] of [["an empty file", 0], ["a file of whole blocks", 2 * BLOCK_BYTES]] as const) {
    test(`compresses ${kind}, by default beside it`, async (path) => {
      const bytes = unevenBytes(length);
      writeFileSync(path("my file"), bytes);
      assertEquals((await pgzip(path("my file"))).code, 0);
      assert(decompress(path("my file.gz")).equals(bytes));
    });
  }

  test("explains in one line an input that it cannot read, and writes nothing", async (path) => {
    assertEquals(await pgzip(path("none")), failure(`Cannot read ${path("none")}: no such file or directory`));
    assertEquals(await pgzip(path("."), path("out.gz")), failure(`Cannot read ${path(".")}: it is a directory`));
    assertEquals(readdirSync(path(".")), []);
  });

  test("explains in one line an output that it cannot write", async (path) => {
    writeFileSync(path("in"), "mill");
    const output = path("none/out.gz");
    assertEquals(await pgzip(path("in"), output), failure(`Cannot write ${output}: no such file or directory`));
  });

  test("never overwrites its input, by whatever name", async (path) => {
    writeFileSync(path("in"), "mill");
    symlinkSync(path("in"), path("symbolic"));
    linkSync(path("in"), path("hard"));
    for (const [input, output] of [["in", "in"], ["in", "symbolic"], ["in", "hard"], ["symbolic", "in"]]) {
      assertEquals(await pgzip(path(input), path(output)), failure(`Cannot write ${path(output)}: it is the input`));
      assertEquals(readFileSync(path(input), "utf8"), "mill");
    }
  });
});
