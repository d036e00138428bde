/** The source keeps to its layers, and has no import cycles at run time. */

import { readdirSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { test } from "node:test";
import { assert, assertEquals } from "@std/assert";
import { root } from "../scripts/paths.js";

/** From the bottom up. A folder may import from its own row and from those before it. */
const LAYERS = [
  ["runtime"],
  ["memory"],
  ["scheduler"],
  ["graph"],
  ["resources", "local"],
  ["nodes"],
  ["algorithms", "inspect"],
  ["entry.ts"],
  [".."],
  ["http", "nats"],
];

interface Import {
  readonly target: string;
  readonly isTypeOnly: boolean;
}

function importsOf(file: string): Import[] {
  const text = readFileSync(join(root, "src", file), "utf8");
  return [...text.matchAll(/^(?:import|export) (type )?[^;=(]*?from "(\.[^"]+)";$/gm)]
    .map(([, type, path]) => ({ target: posix.join(posix.dirname(file), path), isTypeOnly: type !== undefined }));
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
    imports.get(file)!.filter(({ target }) => layerOf(target) > layerOf(file)).map(({ target }) =>
      `${file} → ${target}`
    )
  );
  assertEquals(upward, []);
});

test("no module needs itself to be evaluated first", () => {
  const cleared = new Set<string>();
  const visit = (file: string, path: string[]): void => {
    assert(!path.includes(file), `Import cycle: ${[...path, file].join(" → ")}`);
    if (cleared.has(file)) return;
    for (const { target, isTypeOnly } of imports.get(file) ?? []) if (!isTypeOnly) visit(target, [...path, file]);
    cleared.add(file);
  };
  for (const file of files) visit(file, []);
});
