/** The modules that define threaded code, and which version of each this thread has. Each thread has its own list. */

import { hash } from "../runtime/hash.ts";
import { isEdge } from "../runtime/host.ts";
import { RETRY, type Route } from "./loader.ts";
import { filesOf, type ModuleFile, urlOf } from "./files.ts";
import { toolName, viteSetting } from "./test_runners.ts";

/** The part of `import.meta`, or of a CommonJS `module`, that is needed. Edge hosts give neither, and need neither. */
export interface ModuleMeta {
  /** An ES module's own URL. */
  readonly url?: string;
  /** A CommonJS module's own path. */
  readonly filename?: string;
}

/** What a bundler plugin passes as `millrace`, instead of the module's URL or path. */
export interface Bundled {
  /** The URL or path of the threads' bundle, whose export `modules` imports a module by its `id`. */
  readonly entry: string;
  readonly id: string;
  /** Which occurrence of `import.meta` or `module` the plugin replaced. */
  readonly site: number;
  readonly version: string;
  /** One object for each evaluation of the module, for a dev server that evaluates the same version again. */
  readonly evaluation?: object;
}

/** Identifies a module between threads. */
export interface ModuleRef {
  readonly url: string;
  readonly route: Route;
  /** A hash of its files as they were when it was loaded. */
  readonly version: number;
}

export interface ModuleRecord<Definition> {
  readonly ref: ModuleRef;
  readonly files: readonly ModuleFile[];
  readonly evaluation: object | undefined;
  readonly definitions: Definition[];
}

/**
 * The threads' bundle of the most recently opened bundled module. Threads start from it, as it includes the library.
 */
export let bundleEntry: string | undefined;

/** The module of the library's own bodies. */
export const LIBRARY_URL = "millrace:flow";

export class Modules<Definition> {
  readonly #records = new Map<string, ModuleRecord<Definition>>();

  get(url: string): ModuleRecord<Definition> | undefined {
    return this.#records.get(url);
  }

  /** Returns the module's record. A module that is evaluated again, as on a reload, gets a new, empty record. */
  open(meta: ModuleMeta): ModuleRecord<Definition> {
    const bundled = bundledOf(meta);
    const url = bundled?.id ?? meta.url?.replace(RETRY, "") ?? (meta.filename ? urlOf(meta.filename) : "");
    // Only a real `import.meta` or `module` identifies an evaluation. A literal such as `{ url }` does not.
    const evaluation = bundled ? bundled.evaluation : "resolve" in meta || "exports" in meta ? meta : undefined;
    const known = this.#records.get(url);
    const isSame = known?.evaluation === undefined || evaluation === undefined || known.evaluation === evaluation;
    if (known && isSame && (!bundled || known.ref.version === hash(bundled.version))) return known;

    const files = bundled ? [] : filesOf(url);
    const version = hash(bundled?.version ?? files.map(({ fingerprint }) => fingerprint).join());
    const ref = { url, route: routeOf(meta, bundled), version };
    if (ref.route.kind === "bundle") bundleEntry = ref.route.entry;
    const record = { ref, files, evaluation, definitions: [] };
    this.#records.set(url, record);
    return record;
  }
}

export function bundledOf(meta: ModuleMeta): Bundled | undefined {
  return (meta as { millrace?: Bundled }).millrace;
}

function routeOf(meta: ModuleMeta, bundled: Bundled | undefined): Route {
  if (bundled) {
    return { kind: "bundle", entry: /^(\w{2,}:|$)/.test(bundled.entry) ? bundled.entry : urlOf(bundled.entry) };
  }
  return "glob" in meta && "env" in meta && !isEdge ? { kind: "vite", ...viteSetting() } : { kind: "native" };
}

/** Returns the error for a thread whose version of a module is not the owner's. */
export function changedError({ url, route }: ModuleRef): Error {
  const newest = (): string => filesOf(url).sort((a, b) => b.changedAt - a.changedAt)[0]?.path ?? url;
  const changed = route.kind === "bundle" ? route.entry : newest();
  const problem = `A pool thread would not run the same ${url} as its owner${toolPhrase(route)}`;
  return new Error(`${problem}, as ${changed} has changed since the owner loaded it. Restart the program`);
}

export function toolPhrase(route?: Route): string {
  const tool = toolName() ?? (route?.kind === "vite" ? "Vite" : undefined);
  return tool === undefined ? "" : ` under ${tool}`;
}
