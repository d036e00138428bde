/** The process settings that a pool thread copies from its owner, because the runtime does not pass them on. */

import { builtin, hostProcess, isBun, isDeno, isGranted, isJest } from "../runtime/host.ts";
import { readModuleFile, readText, resolveFrom, urlOf } from "./files.ts";
import { importsTestRunner } from "./test_runners.ts";

export interface Setting {
  readonly argv: readonly string[];
  /** The URLs or names of the modules that ran before the program. */
  readonly preloads: readonly string[];
}

const PRELOAD_FLAG = /^(?:--preload|--require|--import|-r)(?:=(.*))?$/s;

/** Relative preloads are relative to where the program started. */
const startedIn = (isBun || (isDeno && isGranted({ name: "read" }))) ? hostProcess!.cwd() : undefined;

/** Returns the settings to give a new pool thread. On the owner. */
export function currentSetting(): Setting {
  const names = startedIn === undefined ? [] : [...configuredPreloads(), ...flaggedPreloads()];
  const preloads = names.flatMap((name) => {
    const path = resolveFrom(`${startedIn}/x`, name);
    const file = readModuleFile(path ?? name);
    // Hooks for tests make no sense on a thread, and Bun refuses them there.
    return file === undefined ? [name] : importsTestRunner(file) ? [] : [urlOf(file.path)];
  });
  return { argv: [...hostProcess!.argv], preloads };
}

function flaggedPreloads(): string[] {
  // Deno hides its flags from the program. They can be read only from /proc on Linux, and only under --allow-all.
  const commandLine = isDeno && isGranted({ name: "ffi" })
    ? readText("/proc/self/cmdline")?.split("\0").slice(1, -1)
    : undefined;
  const flags = commandLine?.slice(0, commandLine.length - (hostProcess!.argv.length - 2)) ?? hostProcess!.execArgv;
  return flags.flatMap((flag, index) => {
    const found = isDeno && flag === "-r" ? null : PRELOAD_FLAG.exec(flag);
    const value = found ? found[1] ?? flags[index + 1] : undefined;
    return value === undefined ? [] : isDeno ? value.split(",") : [value];
  }).map((name) => resolveFrom(`${startedIn}/x`, `./${name}`) ?? name);
}

function configuredPreloads(): string[] {
  const { Bun } = globalThis as unknown as { Bun?: { TOML: { parse(text: string): Record<string, unknown> } } };
  const text = Bun && readText(`${startedIn}/bunfig.toml`);
  if (!text) return [];
  const config = Bun.TOML.parse(text) as { preload?: string | string[]; test?: { preload?: string | string[] } };
  const isTest = /[._](test|spec)\.\w+$/.test(hostProcess!.argv[1] ?? "");
  return [(isTest ? config.test?.preload : undefined) ?? config.preload ?? []].flat();
}

let owners: Setting = { argv: [], preloads: [] };

/** Applies the owner's settings. On a pool thread. */
export function adoptSetting(setting: Setting): void {
  owners = setting;
  hostProcess!.argv.splice(0, Infinity, ...setting.argv);
}

export function preloadsOfOwner(): readonly string[] {
  return owners.preloads;
}

/**
 * A script may check `process.argv[1]` to see that it is the main program, and start its work. So if `files` include
 * the script, this points `argv[1]` at its folder for the import. Returns a function that restores it.
 */
export function hideScriptAmong(files: readonly { readonly path: string }[]): () => void {
  const { argv } = hostProcess!;
  const script = owners.argv[1];
  if (script === undefined || !files.some(({ path }) => path === realPathOf(script))) return () => {};
  argv[1] = script.replace(/[^\\/]*$/, ".");
  return () => argv[1] = script;
}

function realPathOf(path: string): string {
  try {
    const found = resolveFrom(path, `./${path.replace(/.*[\\/]/, "")}`);
    return found === undefined ? path : builtin<{ realpathSync(path: string): string }>("fs")!.realpathSync(found);
  } catch {
    return path;
  }
}

/** Returns a copy of the environment under jest, whose own copy threads cannot share. Elsewhere `undefined`. */
export function unsharedEnvironment(): Record<string, string | undefined> | undefined {
  return isJest ? { ...hostProcess!.env } : undefined;
}

export function adoptEnvironment(values: Record<string, string | undefined>): void {
  const { env } = hostProcess!;
  for (const name of Object.keys(env)) if (!(name in values)) delete env[name];
  for (const [name, value] of Object.entries(values)) if (value !== undefined) env[name] = value;
}
