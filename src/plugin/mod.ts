/**
 * Bundler plugins. Each emits a file beside the program from which pool threads start, so that they load the bodies'
 * modules and not the whole program. They need the package `unplugin`.
 *
 * @module
 */

export { esbuild, rollup, vite, webpack } from "./plugins.ts";
export type { EsbuildPlugin, RollupPlugin, WebpackPlugin } from "./plugins.ts";
