/** The plugins, behind types that need none of the bundlers to be installed. */

import { createRollupPlugin, createVitePlugin } from "unplugin";
import { setUpEsbuild } from "./esbuild.ts";
import { rollupPlugin } from "./rollup.ts";
import { applyToWebpack, type Compiler } from "./webpack.ts";

/** A plugin for esbuild. */
export interface EsbuildPlugin {
  /** The name in esbuild's messages. */
  name: string;
  /** Called by esbuild. */
  setup(build: object): void | Promise<void>;
}

/** A plugin for rollup or Vite. */
export interface RollupPlugin {
  /** The name in the bundler's messages. */
  name: string;
}

/** A plugin for webpack. */
export interface WebpackPlugin {
  /** Called by webpack. */
  apply(compiler: object): void;
}

/**
 * The plugin for esbuild. Put it first in `plugins`.
 *
 * @example
 * ```ts no-run
 * import { build } from "esbuild";
 * import { esbuild } from "@millrace/flow/plugin";
 *
 * await build({ entryPoints: ["main.ts"], bundle: true, platform: "node", outdir: "dist", plugins: [esbuild()] });
 * ```
 */
export function esbuild(): EsbuildPlugin {
  const plugin: EsbuildPlugin = {
    name: "millrace",
    setup: (build) => setUpEsbuild(build as Parameters<typeof setUpEsbuild>[0], plugin),
  };
  return plugin;
}

/**
 * The plugin for rollup.
 *
 * @example
 * ```ts no-run
 * import { rollup } from "@millrace/flow/plugin";
 *
 * export default { input: "main.js", output: { dir: "dist" }, plugins: [rollup()] };
 * ```
 */
export function rollup(): RollupPlugin {
  return createRollupPlugin(rollupPlugin)() as RollupPlugin;
}

/**
 * The plugin for Vite's server and library builds. It does nothing in the dev server or in vitest.
 *
 * @example
 * ```ts no-run
 * import { vite } from "@millrace/flow/plugin";
 *
 * export default { build: { ssr: "main.ts" }, plugins: [vite()] };
 * ```
 */
export function vite(): RollupPlugin {
  return createVitePlugin(rollupPlugin)() as RollupPlugin;
}

/**
 * The plugin for webpack, and for Next.js with `--webpack`.
 *
 * @example
 * ```ts no-run
 * import { webpack } from "@millrace/flow/plugin";
 *
 * export default { target: "node", entry: "./main.js", plugins: [webpack()] };
 * ```
 */
export function webpack(): WebpackPlugin {
  return { apply: (compiler) => applyToWebpack(compiler as Compiler) };
}
