// Usage: npm run check -- [STEP_FILTER...]
import { availableParallelism } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { root, tsc } from "./paths.js";
import { binary, runCommand } from "./runtimes.ts";
import { runSteps, type Step } from "./steps.ts";

const steps: readonly Step[] = [
  { name: "fmt", command: [binary("deno"), "fmt", "--check"] },
  { name: "lint", command: [binary("deno"), "lint"] },
  { name: "types", command: [binary("node"), tsc] },
  { name: "types on Node 20", command: [binary("node"), tsc, "-p", "tsconfig.build.json", "--noEmit"] },
  { name: "page: types", command: [binary("node"), tsc, "-p", "src/http/page/client"] },
  { name: "page: bundle", command: runCommand("node", join(root, "scripts/build_page.ts"), "--check") },
  { name: "manifests", command: runCommand("node", join(root, "scripts/check_manifests.ts")) },
  { name: "docs: JSDoc", command: runCommand("node", join(root, "scripts/docs/check_jsdoc.ts")) },
  { name: "docs: links", command: runCommand("node", join(root, "scripts/docs/check_links.ts")) },
  { name: "docs: examples", command: runCommand("node", join(root, "scripts/docs/check_examples.ts")) },
  { name: "publish", command: [binary("deno"), "publish", "--dry-run", "--allow-dirty", "--quiet"] },
];

const filters = process.argv.slice(2);
const chosen = steps.filter(({ name }) => filters.length === 0 || filters.some((filter) => name.includes(filter)));
if (chosen.length === 0) {
  console.error(`Cannot find such a check: choose from ${steps.map(({ name }) => name).join(", ")}`);
  process.exit(1);
}
await runSteps(chosen, { concurrency: availableParallelism() });
