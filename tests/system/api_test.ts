import { deepStrictEqual } from "node:assert";
import { readFileSync } from "node:fs";
import { describe, it } from "node:test";
import { assertEquals } from "@std/assert";
import { describeApi, REFRESH, SNAPSHOT } from "./api/surface.ts";

const snapshot = readFileSync(SNAPSHOT, "utf8");

describe("The public API", () => {
  it(`matches its snapshot, which \`${REFRESH}\` refreshes`, () => {
    // Node's own assertion prints only the lines that differ.
    deepStrictEqual(describeApi().split("\n"), snapshot.split("\n"));
  });

  for (const entry of ["@millrace/flow", "@millrace/flow/http", "@millrace/flow/nats"]) {
    it(`has at run time the values that the snapshot lists for ${entry}`, async () => {
      const section = snapshot.split(/^\/\/ /m).find((text) => text.startsWith(`${entry}\n`)) ?? "";
      const values = section.match(/(?<=^export (class|function|const) )\w+/gm);
      assertEquals(Object.keys(await import(entry)), values);
    });
  }
});
