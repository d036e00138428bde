/** The source keeps to its layers, and has no import cycles. */

import { readdirSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { test } from "node:test";
import { assert, assertEquals } from "@std/assert";
import { root } from "../scripts/paths.js";

/** From the bottom up. A folder may import from its own row and from those before it. */
const LAYERS = [
  ["runtime"],
  ["memory"],
  ["modules"],
  ["scheduler"],
  ["engine", "sources"],
  ["body", "local"],
  ["owner"],
  ["tasks"],
  ["flows"],
  ["algorithms", "inspect"],
  ["entry.ts"],
  [".."],
  ["http", "nats", "plugin"],
];

function textOf(file: string): string {
  return readFileSync(join(root, "src", file), "utf8");
}

function importsOf(file: string): string[] {
  return [...textOf(file).matchAll(/^(?:import|export) [^;=(]*?from "(\.[^"]+)";$/gm)]
    .map(([, path]) => posix.join(posix.dirname(file), path));
}

const files = readdirSync(join(root, "src"), { recursive: true, encoding: "utf8" })
  .filter((file) => file.endsWith(".ts"))
  .map((file) => file.replaceAll("\\", "/"));
const imports = new Map(files.map((file) => [file, importsOf(file)]));

test("imports point only down the layers", () => {
  const layerOf = (file: string): number => LAYERS.findIndex((row) => row.includes(file.split("/")[0]));
  assert(imports.get("entry.ts")!.length > 20, "The imports were not found");
  assertEquals(files.filter((file) => layerOf(file) < 0), []);
  const upward = files.flatMap((file) =>
    imports.get(file)!.filter((target) => layerOf(target) > layerOf(file)).map((target) => `${file} → ${target}`)
  );
  assertEquals(upward, []);
});

test("no module imports itself by way of others, even for a type", () => {
  const cleared = new Set<string>();
  const visit = (file: string, path: string[]): void => {
    assert(!path.includes(file), `Import cycle: ${[...path, file].join(" → ")}`);
    if (cleared.has(file)) return;
    for (const target of imports.get(file) ?? []) visit(target, [...path, file]);
    cleared.add(file);
  };
  for (const file of files) visit(file, []);
});

test("the engine never takes or lets go of the lock, which its callers hold", () => {
  const lockers = files.filter((file) => /\b(lock|locked|unlock|unlockAndNotify)\(/.test(textOf(file)));
  assert(lockers.includes("body/section.ts"));
  assertEquals(lockers.filter((file) => file.startsWith("engine/")), []);
});

test("no two modules of the core export the same name", () => {
  const names = files
    .filter((file) => !/^(http|nats|plugin|memory\/codec)\//.test(file))
    .flatMap((
      file,
    ) => [
      ...new Set(
        textOf(file).match(/(?<=^export (?:async |abstract )?(?:function\*?|class|const|let|interface|type) )\w+/gm),
      ),
    ]);
  assert(names.includes("GraphRecord"));
  assertEquals(names.filter((name, index) => names.indexOf(name) !== index), []);
});
