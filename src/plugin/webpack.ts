/** In webpack, the threads' bundle is one more entry of the same compilation, added once all modules are known. */

import { Buffer } from "node:buffer";
import { createWebpackPlugin } from "unplugin";
import { idOf, LIBRARY, marked, SCRIPT_FILE } from "./marks.ts";
import { threadsFileName, threadsSource, urlExpression } from "./threads_bundle.ts";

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
  /** An external module has only `userRequest`. */
  readonly rawRequest?: string;
  readonly userRequest?: string;
  readonly resource?: string;
  /** It is cached with the module, whose loaders may not run again. */
  readonly buildInfo?: { millraceId?: string };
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
        const entry = urlExpression(JSON.stringify(`./${filename()}`), "__webpack_base_uri__", true);
        const id = idOf(context, file);
        const code = marked(source, id, { entry, version: "__webpack_hash__" });
        const { loaderContext } = this.getNativeBuildContext!() as { loaderContext: { _module: Module } };
        if (code !== undefined) loaderContext._module.buildInfo!.millraceId = id;
        return code;
      },
    },
  }))().apply(compiler);

  for (const type of ["commonjs2", "module"]) new webpack.library.EnableLibraryPlugin(type).apply(compiler);

  // Late, since a framework may add entries of its own at this point.
  compiler.hooks.finishMake.tapPromise({ name: NAME, stage: 100 }, async (compilation) => {
    const all = [...compilation.modules];
    const library = all.find(({ rawRequest, userRequest }) => (rawRequest ?? userRequest) === LIBRARY);
    const bodies = all.filter(({ buildInfo }) => buildInfo?.millraceId !== undefined);
    if (library === undefined || bodies.length === 0) return;
    const modules = new Map(bodies.map(({ buildInfo }) => [buildInfo!.millraceId!, `./${buildInfo!.millraceId}`]));
    // In a workspace, the library may be a dependency of the bodies' package alone.
    const specifier = library.resource ? `./${idOf(context, library.resource)}` : LIBRARY;
    const source = threadsSource(specifier, modules, true, '/* webpackMode: "eager" */ ');
    const request = `data:text/javascript;base64,${Buffer.from(source).toString("base64")}`;
    const entry = {
      name: NAME,
      filename: filename(),
      layer: bodies[0].layer ?? undefined,
      library: { type: isEsm() ? "module" : "commonjs2" },
    };
    const dependency = webpack.EntryPlugin.createDependency(request, entry);
    await new Promise<void>((resolve, reject) =>
      compilation.addEntry(context, dependency, entry, (error) => error ? reject(error) : resolve())
    );
  });
}

function programOf({ options: { entry, output: { filename } } }: Compiler): string {
  if (typeof filename === "string" && !filename.includes("[")) return filename;
  return Object.keys(entry ?? {})[0] ?? "main";
}
