/** A pool thread's imports of the modules that define threaded code. */

import { textOf } from "../runtime/describe.ts";
import { hash } from "../runtime/hash.ts";
import { isJest } from "../runtime/host.ts";
import { isMain } from "../runtime/threads.ts";
import { filesOf } from "./files.ts";
import { importModule } from "./loader.ts";
import { LIBRARY_URL, type ModuleRef, toolPhrase } from "./records.ts";
import { hideScriptAmong } from "./setting.ts";

/** The modules that this thread has finished evaluating. */
const imported = new Set([LIBRARY_URL]);
let importing = 0;
/** How often each module's import has failed. The runtime caches a failure, so each retry uses a different URL. */
const failures = new Map<string, number>();

export function isImported({ url }: ModuleRef): boolean {
  return isMain || imported.has(url);
}

export async function importNow(module: ModuleRef): Promise<void> {
  const { url, route } = module;
  const failed = failures.get(url) ?? 0;
  const showScript = hideScriptAmong(route.kind === "native" ? filesOf(url) : []);
  importing++;
  try {
    await importModule(url, route, failed);
    imported.add(url);
  } catch (cause) {
    failures.set(url, failed + 1);
    const what = url || "a module that has no URL";
    throw new Error(
      `A pool thread cannot import ${what}${toolPhrase(route)}: ${textOf(cause)}. ${remedyFor(module, cause)}`,
      { cause },
    );
  } finally {
    importing--;
    showScript();
  }
}

/** Returns the module's bit in `Worker.failedImports`. A hash collision only causes a needless thread replacement. */
export function bitOf({ url }: ModuleRef): number {
  return 1 << (hash(url) & 31);
}

function remedyFor({ url, route }: ModuleRef, cause: unknown): string {
  const code = String((cause as { code?: unknown } | undefined)?.code);
  if (route.kind === "bundle") return `Keep ${route.entry} beside the rest of its build`;
  if (url === "") return "Pass `module` in CommonJS, and in a bundle use @millrace/flow/plugin";
  if (
    /^ERR_(UNKNOWN_FILE_EXTENSION|UNSUPPORTED_TYPESCRIPT_SYNTAX)$/.test(code) ||
    (isJest && cause instanceof SyntaxError)
  ) {
    return isJest
      ? "Threads do not get jest's transforms: keep the bodies in JavaScript that Node can load"
      : "Pool threads need your loader too: register it in a module given to `node --import`, or compile first";
  }
  return /^(ERR_)?(MODULE_NOT_FOUND|UNSUPPORTED_ESM_URL_SCHEME|INVALID_URL)$/.test(code)
    ? "A module with threaded bodies must be a file or URL that any thread can import. In a bundle, use @millrace/flow/plugin"
    : "Its top level runs on every thread: put what is for the owner alone under `if (isMain)`";
}

/** Whether this pool thread is in the middle of importing a body's module. */
export function isImporting(): boolean {
  return importing > 0;
}

export function isUntried(module: ModuleRef): boolean {
  return !isImported(module) && !failures.has(module.url);
}
