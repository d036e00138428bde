/** How to run this checkout's TypeScript on each runtime. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { executable, root, sourceCondition } from "./paths.js";

export const runtimes = ["deno", "bun", "node"] as const;
export type Runtime = typeof runtimes[number];

/** A program and its arguments. */
export type Command = readonly [program: string, ...args: string[]];

export const currentRuntime: Runtime = process.versions.deno ? "deno" : process.versions.bun ? "bun" : "node";

/** The runtime's binary: the locked version if npm has installed it, or else the user's own. */
export function binary(runtime: Runtime): string {
  if (existsSync(executable(runtime))) return executable(runtime);
  return runtime === currentRuntime ? process.execPath : runtime;
}

/** Flags that let Deno load the tests without reaching JSR, and without `npm install`. */
export const denoFlags: readonly string[] = [
  "--allow-all",
  `--import-map=${join(root, "tests/support/std_assert/import_map.json")}`,
  ...(existsSync(join(root, "node_modules")) ? [] : ["--node-modules-dir=none"]),
];

/** The command that runs `file`, with "@millrace/flow" resolved to the sources. */
export function runCommand(runtime: Runtime, file: string, ...args: string[]): Command {
  const flags = { deno: ["run", ...denoFlags], bun: ["run"], node: [sourceCondition] }[runtime];
  return [binary(runtime), ...flags, file, ...args];
}

/** Separates runtime names from other arguments. Naming no runtime selects `byDefault`. */
export function selectRuntimes(
  args: readonly string[],
  byDefault: readonly Runtime[] = runtimes,
): { selected: readonly Runtime[]; rest: string[] } {
  const named = runtimes.filter((runtime) => args.includes(runtime));
  const rest = args.filter((arg) => !named.some((runtime) => runtime === arg));
  return { selected: named.length > 0 ? named : byDefault, rest };
}
