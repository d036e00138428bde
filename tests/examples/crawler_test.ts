import { test } from "node:test";
import { assertEquals } from "@std/assert";
import { TIMEOUT_MS } from "../support/harness.ts";
import { runScript } from "../support/run.ts";

test(
  "crawler.ts visits each linked page of the site once, and reports the broken link",
  { timeout: TIMEOUT_MS },
  async () => {
    const { code, stdout, stderr } = await runScript(new URL("../../examples/crawler.ts", import.meta.url));
    assertEquals([code, stderr], [0, ""]);
    const lines = stdout.trimEnd().split("\n");
    assertEquals(lines.pop(), "Broken links: weir.html");
    assertEquals(lines.sort(), [
      "index.html: The mill",
      "race.html: The race",
      "stones.html: The stones",
      "wheels/index.html: Wheels",
      "wheels/overshot.html: The overshot wheel",
      "wheels/undershot.html: The undershot wheel",
    ]);
  },
);
