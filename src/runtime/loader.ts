/** Importing users' modules in a pool thread. */

import { builtin, hostProcess, isBun, isDeno } from "./host.ts";

interface Modules {
  registerHooks?: unknown;
  createRequire(from: string): (name: string) => { register(): unknown };
}

let hasLookedForTsx = false;

export async function importModule(url: string): Promise<void> {
  if (!hasLookedForTsx) registerTsx(url);
  hasLookedForTsx = true;
  await import(/* webpackIgnore: true */ /* @vite-ignore */ url);
}

/** On a Node too old for synchronous hooks, tsx leaves workers alone, though they inherit its flags. */
function registerTsx(url: string): void {
  const modules = isDeno || isBun ? undefined : builtin<Modules>("module");
  if (modules === undefined || modules.registerHooks !== undefined) return;
  const flag = hostProcess!.execArgv.find((flag) => /(^|=)tsx(\/esm)?$|\/tsx\/dist\/loader\.mjs$/.test(flag));
  if (flag !== undefined) modules.createRequire(flag.startsWith("file:") ? flag : url)("tsx/esm/api").register();
}
