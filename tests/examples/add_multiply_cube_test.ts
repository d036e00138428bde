import { describe, it } from "node:test";
import { assertEquals } from "@std/assert";
import { TIMEOUT_MS } from "../support/harness.ts";
import { runScript } from "../support/run.ts";

const example = new URL("../../examples/add_multiply_cube.ts", import.meta.url);

describe("examples/add_multiply_cube.ts", () => {
  it("prints the results for 1 to 5", { timeout: TIMEOUT_MS }, async () => {
    const lines = [64, 216, 512, 1000, 1728].map((result, index) => `((${index + 1} + 1) * 2) ** 3 = ${result}\n`);
    assertEquals(await runScript(example), { code: 0, stdout: lines.join(""), stderr: "" });
  });

  it("takes its numbers from the command line", { timeout: TIMEOUT_MS }, async () => {
    const { stdout } = await runScript(example, ["0.5", "-3"]);
    assertEquals(stdout, "((0.5 + 1) * 2) ** 3 = 27\n((-3 + 1) * 2) ** 3 = -64\n");
  });

  it("names an argument that is not a number", { timeout: TIMEOUT_MS }, async () => {
    assertEquals(await runScript(example, ["1", "two"]), { code: 1, stdout: "", stderr: 'Not a number: "two"\n' });
  });
});
