import { readdirSync } from "node:fs";
import { join, sep } from "node:path";
import process from "node:process";
import { root } from "./paths.js";

/** The suite's files whose path contains any of `filters`, or all without filters. Exits if there are none. */
export function testFiles(suite: "portable" | "system", filters: readonly string[]): string[] {
  const files = readdirSync(join(root, "tests"), { recursive: true, encoding: "utf8" })
    .map((file) => `./tests/${file.replaceAll(sep, "/")}`)
    .filter((file) => file.endsWith("_test.ts") && file.startsWith("./tests/system/") === (suite === "system"))
    .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)));
  if (files.length === 0) {
    console.error(`Cannot find a ${suite} test file${filters.length > 0 ? ` matching ${filters.join(" or ")}` : ""}`);
    process.exit(1);
  }
  return files.sort();
}
