/**
 * Importing a module on a pool thread through the project's own Vite and configuration, so that every import and syntax
 * that worked on the owner works here too.
 */

import { builtin } from "../runtime/host.ts";
import { pathOf, readModuleFile, urlOf } from "./files.ts";

interface Environment {
  init(): Promise<void>;
  readonly runner: { import(url: string): Promise<unknown> };
}

interface Vite {
  resolveConfig(config: object, command: "serve"): Promise<unknown>;
  createRunnableDevEnvironment?(name: string, config: unknown, options: object): Environment;
}

interface Project {
  readonly root: string;
  readonly isVitest: boolean;
}

type Load = (url: string) => Promise<unknown>;

const CONFIG_ENDINGS = ["ts", "mts", "cts", "js", "mjs", "cjs"];

/** One for the thread, so that each module has one instance. */
let environment: Promise<Environment> | undefined;

export async function importThroughVite(url: string, project: Project, load: Load): Promise<void> {
  await (await (environment ??= openEnvironment(url, project, load))).runner.import(pathOf(url));
}

async function openEnvironment(importer: string, { root, isVitest }: Project, load: Load): Promise<Environment> {
  const vite = await load(urlOf(findVite(importer, isVitest))) as Vite;
  if (!vite.createRunnableDevEnvironment) throw new Error("Threads need Vite 6 or later");
  const configFile = CONFIG_ENDINGS.map((ending) => `${root}/vitest.config.${ending}`)
    .find((path) => isVitest && readModuleFile(path));
  const config = await vite.resolveConfig({
    root,
    configFile,
    mode: isVitest ? "test" : undefined,
    logLevel: "silent",
    // A linked copy would be inlined, and this thread has the library already.
    ssr: { external: ["@millrace/flow"] },
    plugins: [{
      name: "millrace",
      config: ({ test }: { test?: { alias?: unknown } }) => ({ resolve: { alias: test?.alias } }),
    }],
  }, "serve");
  const opened = vite.createRunnableDevEnvironment("ssr", config, { hot: false, runnerOptions: { hmr: false } });
  await opened.init();
  return opened;
}

/**
 * Returns the path of Vite's entry point. Some package managers make Vite resolvable from vitest but not from the
 * project.
 */
function findVite(importer: string, isVitest: boolean): string {
  const { createRequire } = builtin<{ createRequire(from: string): { resolve(name: string): string } }>("module")!;
  const from = isVitest ? createRequire(importer).resolve("vitest/package.json") : importer;
  return createRequire(from).resolve("vite/package.json").replace(/package\.json$/, "dist/node/index.js");
}
