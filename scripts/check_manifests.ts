// Fails unless deno.json, jsr.json and package.json describe the same package.
import { deepStrictEqual } from "node:assert";
import deno from "../deno.json" with { type: "json" };
import jsr from "../jsr.json" with { type: "json" };
import npm from "../package.json" with { type: "json" };

function identity({ name, version, license }: Record<"name" | "version" | "license", string>): object {
  return { name, version, license };
}

function npmExport(source: string): object {
  const built = source.replace(/^\.\/(.*)\.ts$/, "./dist/$1");
  const filesAt = (path: string): object => ({ types: `${path}.d.ts`, default: `${path}.js` });
  return { "millrace-source": source, require: filesAt(built.replace("dist", "dist/cjs")), ...filesAt(built) };
}

deepStrictEqual(identity(jsr), identity(deno));
deepStrictEqual(identity(npm), identity(deno));
deepStrictEqual(jsr.exports, deno.exports);
deepStrictEqual(
  npm.exports,
  Object.fromEntries(Object.entries(deno.exports).map(([subpath, source]) => [subpath, npmExport(source)])),
);
