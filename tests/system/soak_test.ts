import { describe, it } from "node:test";
import { assertEquals, assertMatch } from "@std/assert";
import { runtimes } from "../../scripts/runtimes.ts";
import { runScript } from "../support/run.ts";

const soak = new URL("../soak/soak.ts", import.meta.url);

describe("The short soak", () => {
  for (const runtime of runtimes) {
    it(`passes on ${runtime}`, async () => {
      const { code, stdout, stderr } = await runScript(soak, [runtime, "--short", "--minutes=3"], {
        timeoutMs: 900_000,
      });
      assertEquals([code, stdout.match(/^ok /gm)?.length], [0, 5], stdout + stderr);
    });
  }

  it("refuses a part that it does not have", async () => {
    const { code, stderr } = await runScript(soak, ["everything"]);
    assertEquals(code, 2);
    assertMatch(stderr, /received everything/);
  });
});
