// Bundles the JavaScript, because every pool thread loads the library again and pays for each file that it opens.
import { isAbsolute, join } from "node:path";
import { build } from "rolldown";
import { root } from "./paths.js";

/**
 * Writes the three entry points to `folder`, where their declarations also go, and core.js, which they share and which
 * pool threads start from.
 * @param {string} folder
 * @returns {Promise<void>}
 */
export async function bundle(folder) {
  await build({
    cwd: root,
    input: { "mod": "./mod.ts", "src/http/mod": "./src/http/mod.ts", "src/nats/mod": "./src/nats/mod.ts" },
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
}

/**
 * @param {string} file
 * @returns {boolean}
 */
function isCore(file) {
  return file.startsWith(join(root, "src")) &&
    !["http", "nats"].some((part) => file.startsWith(join(root, "src", part)));
}
