/** A project that has the built package installed, and copies of the tests and examples to run against it. */
import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative, resolve, sep } from "node:path";
import { bundle } from "./bundle.js";
import { root } from "./paths.js";

const PACKAGE = "node_modules/@millrace/flow";
const LEFT_OUT = ["tests/system", "tests/soak", "tests/types"].map((folder) => join(root, folder));
const RELATIVE_IMPORT = /^(import (?:\{([^}]*)\}|[^;"]*) from )"(\.\.\/[^"]+)"/gm;

/** The names that the tests import from each module of src, by its path in the checkout. */
type Internals = Map<string, Set<string>>;

/**
 * Fills `folder`, which must be inside the checkout for the other dependencies to resolve. The package is bundled as
 * the published one is, with one more entry point for each internal module that a test imports, so all share one core.
 */
export async function writeBuiltProject(folder: string): Promise<void> {
  const internals: Internals = new Map();
  write(join(folder, ".gitignore"), "*\n");
  // These hide the checkout's own, which lead to the sources.
  write(join(folder, "package.json"), JSON.stringify({ type: "module", dependencies: dependencies() }));
  write(join(folder, "tsconfig.json"), "{}");
  write(join(folder, "deno.json"), '{ "lock": false }');
  for (const top of ["tests", "examples"]) {
    cpSync(join(root, top), join(folder, top), { recursive: true, filter: (path) => !LEFT_OUT.includes(path) });
    for (const name of readdirSync(join(folder, top), { recursive: true, encoding: "utf8" })) {
      if (name.endsWith(".ts")) redirectImports(folder, join(top, name), internals);
    }
  }

  const entries: Record<string, string> = {};
  for (const [module, names] of internals) {
    const entry = entries[entryName(module)] = join(folder, "entries", module);
    write(entry, `export { ${[...names].join(", ")} } from ${specifier(entry, join(root, module))};`);
  }
  await bundle(join(folder, PACKAGE, "dist"), entries);
  // Node is started with the condition for the sources, which this package does not have.
  const manifest = JSON.stringify(readManifest(), (key, value) => key === "millrace-source" ? undefined : value);
  write(join(folder, PACKAGE, "package.json"), manifest);
}

/**
 * Points a copy's imports from src at the package, and those from scripts at the checkout. Lines keep their numbers.
 */
function redirectImports(folder: string, file: string, internals: Internals): void {
  const copy = join(folder, file);
  const redirect = (statement: string, head: string, list: string | undefined, path: string): string => {
    const module = relative(root, resolve(root, dirname(file), path)).replaceAll(sep, "/");
    if (module.startsWith("scripts/")) return head + specifier(copy, join(root, module));
    if (!module.startsWith("src/") || head.startsWith("import type ")) return statement;
    if (list === undefined) throw new Error(`Cannot build ${file} as it imports all of ${module}: list the names`);
    const names = list.split(",").map((name) => name.trim().split(" ")[0]).filter((name) => name && name !== "type");
    internals.set(module, new Set([...internals.get(module) ?? [], ...names]));
    return head + specifier(copy, join(folder, PACKAGE, "dist", `${entryName(module)}.js`));
  };
  writeFileSync(copy, readFileSync(copy, "utf8").replace(RELATIVE_IMPORT, redirect));
}

function readManifest(): { devDependencies: Record<string, string> } {
  return JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
}

/** Deno resolves only the packages that a project declares. */
function dependencies(): Record<string, string> {
  return { ...readManifest().devDependencies, "@millrace/flow": "*" };
}

function entryName(module: string): string {
  return module.replace(/^src(.*)\.ts$/, "internal$1");
}

function specifier(importer: string, target: string): string {
  return JSON.stringify(relative(dirname(importer), target).replaceAll(sep, "/"));
}

function write(file: string, text: string): void {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}
