/** In webpack, the threads' bundle is one more entry of the same compilation, added once all modules are known. */

import { Buffer } from "node:buffer";
import { dirname } from "node:path";
import { createWebpackPlugin } from "unplugin";
import { idOf, importsLibrary, LIBRARY, marked, SCRIPT_FILE } from "./marks.ts";
import { threadsFileName, threadsSource } from "./threads_bundle.ts";

/** What is needed of webpack, whose own types are not a dependency. */
export interface Compiler {
  readonly context: string;
  readonly platform?: { readonly node?: boolean | null };
  readonly options: { readonly entry: unknown; readonly output: { readonly module?: boolean; filename?: unknown } };
  readonly hooks: {
    readonly finishMake: { tapPromise(tap: object, callback: (compilation: Compilation) => Promise<void>): void };
  };
  readonly webpack: {
    readonly EntryPlugin: { createDependency(request: string, options: object): object };
    readonly library: { readonly EnableLibraryPlugin: new (type: string) => { apply(compiler: Compiler): void } };
  };
}

interface Compilation {
  readonly modules: Iterable<Module>;
  addEntry(context: string, dependency: object, options: object, done: (error?: Error | null) => void): void;
}

interface Module {
  readonly layer: string | null;
  /** It is cached with the module, whose loaders may not run again. */
  readonly buildInfo?: { millrace?: { file: string; isMarked: boolean; isUser: boolean } };
}

const NAME = "millrace-threads";

export function applyToWebpack(compiler: Compiler): void {
  const { context, options, webpack } = compiler;
  // These are functions because webpack fills in its defaults after it has applied the plugins.
  const isEsm = (): boolean => options.output.module === true;
  const filename = (): string => threadsFileName(programOf(compiler), isEsm());

  createWebpackPlugin(() => ({
    name: "millrace",
    enforce: "pre",
    transform: {
      filter: { id: SCRIPT_FILE },
      handler(source, file) {
        // A page has no pool.
        if (compiler.platform?.node === false) return null;
        const entry = `new globalThis.URL(${JSON.stringify(`./${filename()}`)}, __webpack_base_uri__).href`;
        const code = marked(source, idOf(context, file), { entry, version: "__webpack_hash__" });
        const { loaderContext } = this.getNativeBuildContext!() as { loaderContext: { _module: Module } };
        const note = { file, isMarked: code !== undefined, isUser: importsLibrary(source) };
        if (note.isMarked || note.isUser) loaderContext._module.buildInfo!.millrace = note;
        return code;
      },
    },
  }))().apply(compiler);

  for (const type of ["commonjs2", "module"]) new webpack.library.EnableLibraryPlugin(type).apply(compiler);

  // Late, since a framework may add entries of its own at this point.
  compiler.hooks.finishMake.tapPromise({ name: NAME, stage: 100 }, async (compilation) => {
    const notes = [...compilation.modules]
      .flatMap(({ layer, buildInfo }) => buildInfo?.millrace ? [{ ...buildInfo.millrace, layer }] : [])
      .sort((a, b) => a.file < b.file ? -1 : 1);
    const user = notes.find(({ isUser }) => isUser);
    const files = notes.filter(({ isMarked }) => isMarked);
    if (user === undefined || files.length === 0) return;
    const folder = dirname(user.file);
    const modules = new Map(files.map(({ file }) => [idOf(context, file), `./${idOf(folder, file)}`]));
    const source = threadsSource(LIBRARY, modules, true, '/* webpackMode: "eager" */ ');
    const request = `data:text/javascript;base64,${Buffer.from(source).toString("base64")}`;
    const entry = {
      name: NAME,
      filename: filename(),
      layer: files[0].layer ?? undefined,
      library: { type: isEsm() ? "module" : "commonjs2" },
    };
    const dependency = webpack.EntryPlugin.createDependency(request, entry);
    await new Promise<void>((resolve, reject) =>
      compilation.addEntry(folder, dependency, entry, (error) => error ? reject(error) : resolve())
    );
  });
}

function programOf({ options: { entry, output: { filename } } }: Compiler): string {
  if (typeof filename === "string" && !filename.includes("[")) return filename;
  return Object.keys(entry ?? {})[0] ?? "main";
}
