/** Running a file against the built package, which is what an install gives, rather than against the sources. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { root } from "../../scripts/paths.js";
import { binary, type Command, runCommand, type Runtime } from "../../scripts/runtimes.ts";

const SOURCES = "BENCH_SOURCES";

/** Builds the package, and has this process's sides use it or not. */
export async function prepareLibrary(fromSources: boolean): Promise<void> {
  execFileSync(binary("node"), [join(root, "scripts/build.js")], { stdio: "inherit" });
  const { bundle } = await import("../../scripts/bundle.js");
  await bundle(join(root, "dist"), { probe: "./bench/harness/probe.ts" });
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

/** What a side may see of the library's insides. */
export function loadProbe(): Promise<typeof import("./probe.ts")> {
  return import(pathToFileURL(join(root, process.env[SOURCES] ? "bench/harness/probe.ts" : "dist/probe.js")).href);
}
