/** Running a file against the built package, which is what an install gives, rather than against the sources. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import process from "node:process";
import { root } from "../../scripts/paths.js";
import { binary, type Command, runCommand, type Runtime } from "../../scripts/runtimes.ts";

const SOURCES = "BENCH_SOURCES";

/** Builds the package, and has this process's sides use it or not. */
export function prepareLibrary(fromSources: boolean): void {
  execFileSync(binary("node"), [join(root, "scripts/build.js")], { stdio: "inherit" });
  if (fromSources) process.env[SOURCES] = "1";
}

export function sideCommand(runtime: Runtime, file: string, ...args: string[]): Command {
  if (process.env[SOURCES]) return runCommand(runtime, file, ...args);
  const flags = {
    deno: ["run", "--allow-all", `--import-map=${join(root, "bench/harness/built_imports.json")}`],
    bun: ["run", `--tsconfig-override=${join(root, "bench/harness/built_paths.json")}`],
    node: [],
  }[runtime];
  return [binary(runtime), ...flags, file, ...args];
}
