/**
 * In rollup and Vite, each marked module becomes a chunk, which the program and its threads share. The threads' bundle
 * is only a list of those chunks.
 */

import { basename, dirname, posix } from "node:path";
import process from "node:process";
import type { UnpluginOptions } from "unplugin";
import { idOf, importsLibrary, LIBRARY, marked, SCRIPT_FILE } from "./marks.ts";
import { PENDING_VERSION, threadsFileName, threadsSource, urlExpression, versionOf } from "./threads_bundle.ts";

/** Vite's hooks are rolldown's, which follow rollup's. */
type Hooks = NonNullable<UnpluginOptions["rolldown"]>;

interface ModuleGraph {
  getModuleInfo(id: string): {
    readonly code: string | null;
    readonly importedIds: readonly string[];
    readonly dynamicallyImportedIds: readonly string[];
  } | null;
}

/** Stands for an expression that depends on the output's format and on the chunk's folder. */
const PENDING_ENTRY = "__MILLRACE_ENTRY__";
/** A module that only imports the library, which may be bundled or external. */
const BOOT = "\0millrace-boot";

export function rollupPlugin(): UnpluginOptions {
  const root = process.cwd();
  /** The reference of each marked file's chunk. */
  const chunks = new Map<string, string>();
  let boot: string | undefined;
  /** A file that imports the library, and from which it can therefore be found. */
  let user: string | undefined;
  let input = "";
  let version = "";

  const nameFor = ({ entryFileNames: names, format }: { entryFileNames: unknown; format: string }): string =>
    threadsFileName(typeof names === "string" && !names.includes("[") ? names : input, format === "es");

  const hooks: Hooks = {
    buildStart(options) {
      chunks.clear();
      boot = user = undefined;
      input = (Array.isArray(options.input) ? options.input : Object.keys(options.input))[0] ?? "main";
    },
    resolveId(specifier, importer) {
      if (specifier === BOOT) return BOOT;
      return importer === BOOT ? this.resolve(specifier, user) : null;
    },
    load: (id) => id === BOOT ? `import "${LIBRARY}";` : null,
    transform: {
      order: "pre",
      handler(source, file) {
        if (file.startsWith("\0") || !SCRIPT_FILE.test(file)) return null;
        const code = marked(source, idOf(root, file), { entry: PENDING_ENTRY, version: `"${PENDING_VERSION}"` });
        return code === undefined ? null : { code, map: null };
      },
    },
    // Unlike `transform`, this is called for a module that comes from the cache.
    moduleParsed({ id, code }) {
      if (id.startsWith("\0") || code === null) return;
      if (importsLibrary(code)) user ??= id;
      if (code.includes(PENDING_ENTRY)) chunks.set(id, this.emitFile({ type: "chunk", id }));
      if (user && chunks.size > 0) boot ??= this.emitFile({ type: "chunk", id: BOOT, name: "millrace" });
    },
    buildEnd(error) {
      if (!error) version = versionOf(codeBehind(this, chunks.keys()));
    },
    outputOptions(options) {
      if (chunks.size === 0) return null;
      const { file, format = "es", inlineDynamicImports, codeSplitting } = options;
      if (!/^(es|esm|module|cjs|commonjs)$/.test(format) || inlineDynamicImports || codeSplitting === false) {
        this.error(
          "Cannot emit the threads' chunks as this output must be a single file: use the format es or cjs, and " +
            "leave code splitting on",
        );
      }
      if (!file) return null;
      const chunkFileNames = options.chunkFileNames ?? `[name]-[hash].${/^c/.test(format) ? "cjs" : "mjs"}`;
      return { ...options, file: undefined, dir: dirname(file), entryFileNames: basename(file), chunkFileNames };
    },
    renderChunk: {
      // Before any minifier, while a longer expression moves only the rest of a short line.
      order: "pre",
      handler(code, { fileName }, options) {
        if (!code.includes(PENDING_ENTRY)) return null;
        const way = JSON.stringify(`./${posix.relative(posix.dirname(fileName), nameFor(options))}`);
        const isEsm = options.format === "es";
        const entry = urlExpression(way, isEsm ? "import.meta.url" : "__dirname", isEsm);
        return { code: code.replaceAll(PENDING_ENTRY, () => entry).replaceAll(PENDING_VERSION, version), map: null };
      },
    },
    generateBundle: {
      // After Vite has dropped the assets of a server's build.
      order: "post",
      handler(options) {
        if (boot === undefined) return;
        const specifierOf = (chunk: string): string => `./${this.getFileName(chunk)}`;
        const modules = new Map([...chunks].map(([file, chunk]) => [idOf(root, file), specifierOf(chunk)]));
        const source = threadsSource(specifierOf(boot), modules, options.format === "es");
        this.emitFile({ type: "asset", fileName: nameFor(options), source });
      },
    },
  };

  return { name: "millrace", enforce: "pre", rollup: hooks as object, vite: { ...hooks, ...VITE_HOOKS } as object };
}

const VITE_HOOKS = {
  apply: "build",
  // A page has no pool.
  applyToEnvironment: ({ config }: { config: { consumer: string; build: { lib: unknown } } }) =>
    config.consumer === "server" || Boolean(config.build.lib),
  // The default includes UMD, which cannot have chunks.
  config({ build }: { build?: { lib?: false | { formats?: string[] } } }) {
    if (build?.lib) build.lib.formats ??= ["es", "cjs"];
  },
};

/** The code of these modules and of all that they import, in an order that does not depend on timing. */
function codeBehind(graph: ModuleGraph, files: Iterable<string>): string[] {
  const reached = new Set(files);
  const texts: string[] = [];
  // The loop also visits what it adds.
  for (const id of reached) {
    const info = graph.getModuleInfo(id);
    if (info === null) continue;
    texts.push(info.code ?? "");
    for (const other of [...info.importedIds, ...info.dynamicallyImportedIds]) reached.add(other);
  }
  return texts.sort();
}
