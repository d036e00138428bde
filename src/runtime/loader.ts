/** Importing users' modules in a pool thread. */

import { builtin, hostProcess, isBun, isDeno } from "./host.ts";

interface Modules {
  registerHooks?: unknown;
  createRequire(from: string): { resolve(name: string): string };
}

let loaderIsReady: Promise<void> | undefined;

export async function importModule(url: string): Promise<void> {
  await (loaderIsReady ??= registerTsx(url));
  await load(url);
}

function load(url: string): Promise<unknown> {
  return import(/* webpackIgnore: true */ /* @vite-ignore */ url);
}

/** On a Node too old for synchronous hooks, tsx leaves workers alone, though they inherit its flags. */
async function registerTsx(importer: string): Promise<void> {
  const modules = isDeno || isBun ? undefined : builtin<Modules>("module");
  if (modules === undefined || modules.registerHooks !== undefined) return;
  const flag = hostProcess!.execArgv.find((flag) => /(^|=)tsx(\/esm)?$|\/tsx\/dist\/loader\.mjs$/.test(flag));
  if (flag === undefined) return;
  // `require` finds the package wherever the flag does, but only the ES module form of its API works.
  const commonJs = modules.createRequire(flag.startsWith("file:") ? flag : importer).resolve("tsx/esm/api");
  const { href } = builtin<{ pathToFileURL(path: string): URL }>("url")!.pathToFileURL(commonJs);
  (await load(href.replace(/\.cjs$/, ".mjs")) as { register(): unknown }).register();
}
