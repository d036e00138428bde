/** Marking a module, so that its definitions say where pool threads find them once it is bundled. */

import { relative, sep } from "node:path";
import { sitesIn } from "./sites.ts";

export const LIBRARY = "@millrace/flow";
export const SCRIPT_FILE = /\.[cm]?[jt]sx?$/;

/** Two expressions, which the output evaluates. */
export interface Whereabouts {
  /** The URL of the threads' bundle. */
  readonly entry: string;
  readonly version: string;
}

/** A module's name in the output, which must not give away the folders of the machine that built it. */
export function idOf(root: string, file: string): string {
  return relative(root, file).split(sep).join("/");
}

/** The marked source, with every line in its place, or nothing if the module cannot define anything. */
export function marked(source: string, id: string, { entry, version }: Whereabouts): string | undefined {
  if (!/\bimport\.meta\b|\bmodule\s*(?:[,)]|as\b)/.test(source)) return undefined;
  if (/(^|\/)node_modules\//.test(id) && !importsLibrary(source)) return undefined;
  let result = "";
  let copied = 0;
  for (const [site, { start, text, isDirect }] of sitesIn(source).entries()) {
    const mark = `millrace: { entry: ${entry}, id: ${JSON.stringify(id)}, site: ${site}, version: ${version} }`;
    result += source.slice(copied, start) + (isDirect ? `{ ${mark} }` : alongside(text, mark));
    copied = start + text.length;
  }
  return copied === 0 ? undefined : result + source.slice(copied);
}

/** A function of the user's must still find what it was handed, and may assign to `module.exports`. */
function alongside(original: string, mark: string): string {
  return original === "module" ? `Object.assign(module, { ${mark} })` : `({ __proto__: import.meta, ${mark} })`;
}

export function importsLibrary(source: string): boolean {
  return /\b(?:from|import|require)\s*\(?\s*["']@millrace\/flow["']/.test(source);
}
