/** esbuild takes no entry point once it has begun, so a second build makes the threads' bundle. */

import { Buffer } from "node:buffer";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import process from "node:process";
import { createEsbuildPlugin, type UnpluginOptions } from "unplugin";
import { idOf, importsLibrary, LIBRARY, marked, SCRIPT_FILE } from "./marks.ts";
import { PENDING_VERSION, threadsFileName, threadsSource, urlExpression, versionOf } from "./threads_bundle.ts";

type Build = Parameters<NonNullable<NonNullable<UnpluginOptions["esbuild"]>["setup"]>>[0];
type Options = Build["initialOptions"];
type Plugin = NonNullable<Options["plugins"]>[number];
type Result = Parameters<Parameters<Build["onEnd"]>[0]>[0];
type OutputFile = NonNullable<Result["outputFiles"]>[number];

/** Defined as the output's own location. Written into a CommonJS source, `import.meta` would change its kind. */
const OUTPUT = "__MILLRACE_OUTPUT__";
/** Stands for the way from an output to the threads' bundle, which is padded to the same length. */
const PENDING_PATH = "MILLRACE_THREADS".padEnd(96, "_");
const OUTPUT_SCRIPT = /\.[cm]?js$/;

export function setUpEsbuild(build: Build, self: object): void | Promise<void> {
  const options = build.initialOptions;
  if (!options.bundle) return;
  const root = options.absWorkingDir ?? process.cwd();
  const isEsm = (options.format ?? (options.platform === "neutral" ? "esm" : "cjs")) === "esm";
  const entry = urlExpression(`"${PENDING_PATH}"`, OUTPUT, isEsm);
  options.define = { ...options.define, [OUTPUT]: isEsm ? "import.meta.url" : "__dirname" };
  options.metafile = true;

  const modules = new Map<string, string>();
  const users = new Set<string>();
  const marker = createEsbuildPlugin(() => ({
    name: "millrace",
    esbuild: {
      onLoadFilter: SCRIPT_FILE,
      loader: (_, file) => loaderOf(file, options),
    },
    transform(source, file) {
      if (importsLibrary(source)) users.add(file);
      const id = idOf(root, file);
      const code = marked(source, id, { entry, version: `"${PENDING_VERSION}"` });
      if (code !== undefined) modules.set(id, file);
      return code;
    },
  }))();

  build.onStart(() => {
    modules.clear();
    users.clear();
  });
  build.onEnd(async (result) => {
    if (result.errors.length > 0 || modules.size === 0 || users.size === 0) return;
    const outputs = Object.entries(result.metafile!.outputs).filter(([name]) => !/\.(map|css)$/.test(name));
    const program = outputs.find(([, { entryPoint }]) => entryPoint !== undefined)?.[0] ?? "main";
    const folder = options.outdir ?? (options.outfile && dirname(options.outfile));
    if (folder === undefined) {
      throw new Error("Cannot emit the threads' bundle as the build has no output folder: set outfile or outdir");
    }
    const outfile = join(resolve(root, folder), threadsFileName(program, isEsm));
    const resolveDir = dirname([...users].sort()[0]);
    const specifiers = new Map([...modules].map(([id, file]) => [id, `./${idOf(resolveDir, file)}`]));
    const { outputFiles } = await build.esbuild.build({
      ...options,
      entryPoints: undefined,
      stdin: { contents: threadsSource(LIBRARY, specifiers, true), resolveDir, sourcefile: "threads" },
      outdir: undefined,
      outExtension: undefined,
      entryNames: undefined,
      globalName: undefined,
      outfile,
      format: isEsm ? "esm" : "cjs",
      splitting: false,
      write: false,
      // The first build has given the same warnings.
      logLevel: "silent",
      plugins: options.plugins!.map((plugin) => plugin === self ? marker : withoutLifecycle(plugin)),
    });
    const version = versionOf(outputFiles.filter(({ path }) => OUTPUT_SCRIPT.test(path)).map(({ text }) => text));
    const complete = (path: string, contents: Uint8Array): Uint8Array => completed(contents, path, outfile, version);

    if (options.write === false) {
      result.outputFiles = [...result.outputFiles!, ...outputFiles]
        .map((file) => withContents(file, complete(file.path, file.contents)));
      return;
    }
    for (const { path, contents } of outputFiles) {
      await mkdir(dirname(path), { recursive: true });
      await writeFile(path, complete(path, contents));
    }
    for (const path of outputs.map(([name]) => resolve(root, name))) {
      const before = await readFile(path);
      const after = complete(path, before);
      if (after !== before) await writeFile(path, after);
    }
  });
  return marker.setup(build);
}

/** The loader that esbuild would have chosen, had no plugin supplied the text. */
function loaderOf(file: string, { loader }: Options): NonNullable<Options["loader"]>[string] {
  const [extension, kind] = /\.[cm]?([jt]sx?)$/.exec(file) ?? [".js", "js"];
  return loader?.[extension] ?? kind as "js" | "jsx" | "ts" | "tsx";
}

/** Another plugin resolves and loads for the second build too, but must not clean up or report twice. */
function withoutLifecycle({ name, setup }: Plugin): Plugin {
  return { name, setup: (build) => setup({ ...build, onStart() {}, onEnd() {}, onDispose() {} }) };
}

function completed(contents: Uint8Array, path: string, threadsPath: string, version: string): Uint8Array {
  const bytes = Buffer.from(contents.buffer, contents.byteOffset, contents.length);
  if (path.endsWith(".map") || !bytes.includes(PENDING_PATH)) return contents;
  const way = JSON.stringify(`./${idOf(dirname(path), threadsPath)}`).padEnd(PENDING_PATH.length + 2);
  return Buffer.from(bytes.toString().replaceAll(`"${PENDING_PATH}"`, () => way).replaceAll(PENDING_VERSION, version));
}

function withContents(file: OutputFile, contents: Uint8Array): OutputFile {
  file.contents = contents;
  return file;
}
