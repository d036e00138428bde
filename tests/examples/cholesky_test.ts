import { test } from "node:test";
import { assertEquals, assertLess } from "@std/assert";
import { TIMEOUT_MS } from "../support/harness.ts";
import { runScript } from "../support/run.ts";

test("cholesky.ts finds a factor that multiplies back to its matrix", { timeout: TIMEOUT_MS }, async () => {
  const { code, stdout, stderr } = await runScript(new URL("../../examples/cholesky.ts", import.meta.url));
  assertEquals([code, stderr], [0, ""]);
  const [summary, error] = stdout.split("\n");
  assertEquals(summary, "Factorised a 384 × 384 matrix in 120 steps");
  assertLess(parseFloat(error.replace("Largest error in L·Lᵀ: ", "")), 1e-12);
});
