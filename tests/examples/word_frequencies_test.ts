import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, it } from "node:test";
import { assertEquals, assertMatch } from "@std/assert";
import { wordFrequencies } from "../../examples/word_frequencies.ts";
import { withFolder } from "../flows/scratch.ts";
import { range } from "../support/graphs.ts";
import { TIMEOUT_MS } from "../support/harness.ts";
import { type RunResult, runScript } from "../support/run.ts";

const example = new URL("../../examples/word_frequencies.ts", import.meta.url);

async function countIn(texts: string[]): Promise<RunResult> {
  const folder = await mkdtemp(join(tmpdir(), "millrace-words-"));
  try {
    const paths = texts.map((_, index) => join(folder, `${index}.txt`));
    await Promise.all(paths.map((path, index) => writeFile(path, texts[index])));
    return await runScript(example, paths);
  } finally {
    await rm(folder, { recursive: true });
  }
}

describe("examples/word_frequencies.ts", () => {
  it("adds up the words of many files, commonest first", { timeout: TIMEOUT_MS }, async () => {
    const texts = [...range(40).map(() => "The mill, the race;\nTHE café 42. ".repeat(500)), "", "mill constructor"];
    const stdout = "  60000 the\n  20001 mill\n  20000 café\n  20000 race\n      1 constructor\n";
    assertEquals(await countIn(texts), { code: 0, stdout, stderr: "" });
  });

  it("keeps two calls at once apart", { timeout: TIMEOUT_MS }, () =>
    withFolder(async (save) => {
      const [mills, races] = ["mill", "race"].map((word) =>
        range(30).map((n) => save(word + n, `${word} `.repeat(100)))
      );
      const counts = await Promise.all([wordFrequencies(mills), wordFrequencies(races)]);
      assertEquals(counts, [new Map([["mill", 3000]]), new Map([["race", 3000]])]);
    }));

  it("prints ten words of its own source when given no file", { timeout: TIMEOUT_MS }, async () => {
    assertMatch((await runScript(example)).stdout, /^( +\d+ [a-z]+\n){10}$/);
  });

  it("names a file that it cannot read", { timeout: TIMEOUT_MS }, async () => {
    const { code, stdout, stderr } = await runScript(example, ["no_such_file.txt"]);
    assertEquals([code, stdout], [1, ""]);
    assertMatch(stderr, /^Cannot count the words: .*no_such_file\.txt.*\n$/);
  });
});
