/** Importing users' modules in a pool thread. */

import { textOf } from "../runtime/describe.ts";
import { builtin, hostProcess, isBun, isDeno, warn } from "../runtime/host.ts";
import { urlOf } from "./files.ts";
import { preloadsOfOwner } from "./setting.ts";
import { importThroughVite } from "./vite.ts";

interface Modules {
  registerHooks?: unknown;
  createRequire(from: string): { resolve(name: string): string };
}

/** How the owner loaded a module. A pool thread must load it in the same way. */
export type Route =
  | { readonly kind: "native" }
  | { readonly kind: "vite"; readonly root: string; readonly isVitest: boolean }
  | { readonly kind: "bundle"; readonly entry: string };

type Bundle = { modules?: Record<string, () => Promise<unknown>>; default?: Bundle };

/** Added to a URL to import it afresh. */
export const RETRY: RegExp = /[?&]millrace-retry=\d+$/;

let loaderIsReady: Promise<void> | undefined;

/**
 * Imports a module by its `route`. In a bundle, `url` is its id. A new `retry` number bypasses the native module cache.
 */
export async function importModule(url: string, route: Route, retry: number): Promise<void> {
  await (loaderIsReady ??= prepareLoader(url));
  if (route.kind === "vite") return await importThroughVite(url, route, load);
  if (route.kind === "native") {
    return void await load(retry === 0 ? url : `${url}${url.includes("?") ? "&" : "?"}millrace-retry=${retry}`);
  }
  const bundle = await load(route.entry) as Bundle;
  const importBundled = (bundle.modules ?? bundle.default?.modules)?.[url];
  if (importBundled === undefined) throw new Error(`${route.entry} is from another build`);
  await importBundled();
}

async function prepareLoader(importer: string): Promise<void> {
  await registerTsx(importer);
  for (const preload of preloadsOfOwner()) {
    await load(preload).catch((error) => warn(`The preload ${preload} failed on a pool thread: ${textOf(error)}`));
  }
}

function load(url: string): Promise<unknown> {
  return import(/* webpackIgnore: true */ /* @vite-ignore */ url);
}

/**
 * Registers tsx on this thread if Node lacks synchronous hooks. There tsx skips workers, though they inherit its flags.
 */
async function registerTsx(importer: string): Promise<void> {
  const modules = isDeno || isBun ? undefined : builtin<Modules>("module");
  if (modules === undefined || modules.registerHooks !== undefined) return;
  const flag = hostProcess!.execArgv.find((flag) => /(^|=)tsx(\/esm)?$|\/tsx\/dist\/loader\.mjs$/.test(flag));
  if (flag === undefined) return;
  // `require` finds the package wherever the flag does, but only the ES module form of its API works.
  const commonJs = modules.createRequire(flag.startsWith("file:") ? flag : importer).resolve("tsx/esm/api");
  (await load(urlOf(commonJs).replace(/\.cjs$/, ".mjs")) as { register(): unknown }).register();
}
