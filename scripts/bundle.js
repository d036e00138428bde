// Bundles the JavaScript, because every pool thread loads the library again and pays for each file that it opens.
import { createHash } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, isAbsolute, join } from "node:path";
import { transformSync } from "esbuild";
import { build } from "rolldown";
import { root } from "./paths.js";

/**
 * Writes the entry points to `folder`, where their declarations also go, and core.js, which they share and which
 * pool threads start from.
 * @param {string} folder
 * @param {Record<string, string>} [moreEntries] Files by the names of their output, through which tests reach internals.
 * @returns {Promise<void>}
 */
export async function bundle(folder, moreEntries = {}) {
  await build({
    cwd: root,
    input: {
      "mod": "./mod.ts",
      "src/http/mod": "./src/http/mod.ts",
      "src/nats/mod": "./src/nats/mod.ts",
      "src/plugin/mod": "./src/plugin/mod.ts",
      ...moreEntries,
    },
    external: (specifier) => !specifier.startsWith(".") && !isAbsolute(specifier),
    platform: "neutral",
    tsconfig: join(root, "tsconfig.build.json"),
    transform: { target: "es2022" },
    output: {
      dir: folder,
      chunkFileNames: "[name].js",
      codeSplitting: { groups: [{ name: "core", test: isCore }] },
      // V8 treats the fields of a struct as constants only if the struct is a `const`.
      topLevelVar: false,
      // Names and lines stay, for stack traces. One character beyond ASCII would double the text that V8 scans.
      minify: { compress: false, mangle: false, codegen: { removeWhitespace: false, asciiOnly: true } },
      minifyInternalExports: false,
      // The declarations carry the documentation.
      comments: { jsdoc: false },
    },
  });
  shareCore(join(folder, "core.js"));
  addCommonJs(folder);
}

/**
 * @param {string} file
 * @returns {boolean}
 */
function isCore(file) {
  return file.startsWith(join(root, "src")) &&
    !["http", "nats", "plugin"].some((part) => file.startsWith(join(root, "src", part)));
}

/**
 * Has every copy of this build that a thread loads use the first one's core, and so its pool and registry: the CommonJS
 * copy, one in a bundle, and the one that a hot reload brings.
 * @param {string} file
 * @returns {void}
 */
function shareCore(file) {
  const code = readFileSync(file, "utf8");
  const [statement, list] = /^export \{(.*)\};\s*$(?![^])/m.exec(code) ?? [];
  const pairs = list.split(",").map((entry) => entry.trim().split(" as "));
  const variable = pairs.find(([local]) => code.includes(`\nlet ${local} `) || code.includes(`\nlet ${local};`));
  if (variable) throw new Error(`Cannot share the core as it exports the variable ${variable[0]}: export a function`);
  const key = `@millrace/flow ${createHash("sha256").update(code).digest("hex").slice(0, 16)}`;
  writeFileSync(
    file,
    `const millrace = globalThis[Symbol.for("${key}")] ??= (function () {\n${
      code.slice(0, -(statement ?? "").length)
    }` +
      `return { ${pairs.map(([local, name = local]) => `${name}: ${local}`).join(", ")} };\n})();\n` +
      `export const { ${pairs.map((pair) => pair.at(-1)).join(", ")} } = millrace;\n`,
  );
}

/**
 * Copies the package to cjs/, for test runners and compilers that cannot require an ES module.
 * @param {string} folder
 * @returns {void}
 */
function addCommonJs(folder) {
  rmSync(join(folder, "cjs"), { recursive: true, force: true });
  // Bundled into an ES module, this copy has no `__filename`.
  const banner = '"use strict";\nconst ownUrl = typeof __filename !== "string" ? undefined : ' +
    'globalThis.process?.getBuiltinModule?.("node:url").pathToFileURL(__filename).href;';
  for (const name of readdirSync(folder, { recursive: true, encoding: "utf8" })) {
    if (!/\.(js|ts)$/.test(name)) continue;
    let text = readFileSync(join(folder, name), "utf8");
    if (name.endsWith(".js")) {
      const needsUrl = text.includes("import.meta.url");
      const define = { "import.meta.url": "ownUrl" };
      text =
        transformSync(text, { format: "cjs", platform: "node", define, banner: needsUrl ? banner : '"use strict";' })
          .code;
    }
    mkdirSync(dirname(join(folder, "cjs", name)), { recursive: true });
    writeFileSync(join(folder, "cjs", name), text);
  }
  writeFileSync(join(folder, "cjs/package.json"), '{ "type": "commonjs" }\n');
}
