import { test } from "node:test";
import { assertEquals } from "@std/assert";
import { TIMEOUT_MS } from "../support/harness.ts";
import { runScript } from "../support/run.ts";

test(
  "philosophers.ts feeds everyone, and each chopstick counts both its neighbours' meals",
  { timeout: TIMEOUT_MS },
  async () => {
    const { code, stdout, stderr } = await runScript(new URL("../../examples/philosophers.ts", import.meta.url));
    assertEquals([code, stderr], [0, ""]);
    const lines = stdout.trimEnd().split("\n");
    assertEquals(lines.pop(), "Uses of each chopstick: 400, 400, 400, 400, 400");
    const names = ["Arendt", "Averroes", "Hypatia", "Laozi", "Spinoza"];
    assertEquals(lines.sort(), names.map((name) => `${name} leaves after 200 meals`));
  },
);
