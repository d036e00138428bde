// Usage: npm run build:page [-- --check]
// Bundles the live page's program into a string, which is committed so that the sources run as they are.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { build } from "rolldown";
import { root } from "./paths.js";

const folder = join(root, "src/http/page");
const target = join(folder, "script.ts");

const { output: [{ code }] } = await build({
  input: join(folder, "client/main.ts"),
  platform: "browser",
  transform: { target: "es2022" },
  write: false,
  output: { minify: true },
});
const text =
  "// Generated from client/ by `npm run build:page`. It is a string, since users' bundlers rewrite functions.\n" +
  `export const SCRIPT: string = ${JSON.stringify(code)};\n`;

if (!process.argv.includes("--check")) {
  writeFileSync(target, text);
} else if (readFileSync(target, "utf8") !== text) {
  console.error("src/http/page/script.ts is out of date: run npm run build:page");
  process.exit(1);
}
