/** The file that pool threads start from: its name, its source and its version. */

import { createHash } from "node:crypto";
import { parse } from "node:path";

/** Stands for the version until the code that it is a hash of is complete, and is as long, for source maps' sake. */
export const PENDING_VERSION = "MILLRACE_VERSION";

/** It is named after the program, so that two builds can share a folder. */
export function threadsFileName(program: string, isEsm: boolean): string {
  return `${parse(program).name}.threads.${isEsm ? "mjs" : "cjs"}`;
}

/** `modules` has the specifier of each id. A module is evaluated only when a thread needs one of its definitions. */
export function threadsSource(library: string, modules: Map<string, string>, isEsm: boolean, hint = ""): string {
  const load = (specifier: string): string => `${isEsm ? "import" : "require"}(${hint}${JSON.stringify(specifier)})`;
  const rows = [...modules].map(([id, specifier]) => `  ${JSON.stringify(id)}: async () => ${load(specifier)},\n`);
  const head = isEsm
    ? `import ${JSON.stringify(library)};\nexport const modules`
    : `${load(library)};\nexports.modules`;
  return `${head} = {\n${rows.sort().join("")}};\n`;
}

export function versionOf(texts: Iterable<string>): string {
  const hash = createHash("sha256");
  for (const text of texts) hash.update(text).update("\0");
  return hash.digest("hex").slice(0, PENDING_VERSION.length);
}

/** An expression for the URL that is `way`, a string literal, from `base`: an ES module's URL, or else a folder. */
export function urlExpression(way: string, base: string, isEsm: boolean): string {
  return isEsm
    ? `new globalThis.URL(${way}, ${base}).href`
    : `globalThis.process.getBuiltinModule("url").pathToFileURL(${base}.concat("/", ${way})).href`;
}
