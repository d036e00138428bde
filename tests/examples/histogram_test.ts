import { describe, it } from "node:test";
import { assertEquals, assertStringIncludes } from "@std/assert";
import { collatzHistogram } from "../../examples/histogram.ts";
import { range, sorted } from "../support/graphs.ts";
import { TIMEOUT_MS } from "../support/harness.ts";
import { runScript } from "../support/run.ts";

const example = new URL("../../examples/histogram.ts", import.meta.url);

function stepsFrom(n: number): number {
  return n === 1 ? 0 : 1 + stepsFrom(n % 2 === 0 ? n / 2 : 3 * n + 1);
}

describe("examples/histogram.ts", () => {
  it("draws the bins that a plain loop finds, after counts that only grow", { timeout: TIMEOUT_MS }, async () => {
    const count = 100_000;
    const expected = range(12).fill(0);
    for (let n = 1; n <= count; n++) expected[Math.min(11, Math.floor(stepsFrom(n) / 25))]++;

    const { code, stdout, stderr } = await runScript(example, [`${count}`]);
    assertEquals(code, 0, stderr);
    const rows = stdout.trimEnd().split("\n").map((line) => line.trim().split(/ +/));
    assertEquals(rows.map(([, size]) => Number(size)), expected);
    assertEquals([rows[0][0], rows[11][0], Math.max(...rows.map(([, , bar]) => bar.length))], ["0-24", "275+", 50]);
    const progress = stderr.trimEnd().split("\n").map((line) => parseInt(line));
    assertEquals([progress, progress.at(-1)], [sorted(progress), count]);
  });

  it("keeps two calls at once apart", { timeout: TIMEOUT_MS }, async () => {
    const [few, many] = await Promise.all([collatzHistogram(9, 1), collatzHistogram(50_000, 2)]);
    const short = range(50_000).filter((n) => stepsFrom(n + 1) < 25).length;
    assertEquals([few, many], [[9], [short, 50_000 - short]]);
  });

  it("refuses a bad count", { timeout: TIMEOUT_MS }, async () => {
    const { code, stdout, stderr } = await runScript(example, ["many"]);
    assertEquals([code, stdout], [1, ""]);
    assertStringIncludes(stderr, 'received "many"');
  });
});
