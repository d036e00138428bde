/** Programs that are built with a plugin, minified, and moved away from everything that they were made of. */

import { cpSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { describe, it } from "node:test";
import { assert, assertEquals, assertMatch, assertNotEquals, assertStringIncludes } from "@std/assert";
import { binary } from "../../../scripts/runtimes.ts";
import { Folder, launchers } from "../package/project.ts";
import { command, projectWith, save } from "./workspace.ts";

const node = binary("node");

/** The rest of a program that has the bodies and `flow`. Its one thread sees each body, and counts all three. */
const REPORT = `
  flow.configure({ threads: 1, requireThreads: true });
  (async () => {
    const results = [await flow.run(double, 4), await flow.run(triple, 4), await flow.run(tenfold, 4)];
    const counts = await tally.values();
    console.log(results.join(), counts.map(({ calls, isPool }) => calls + " on the pool: " + isPool).join());
  })();`;
const REPORTED = "started\n8,12,40 3 on the pool: true\n";

const MODULES = {
  "src/tally.js": `
    import { isMain, threadLocal } from "@millrace/flow";
    export const tally = threadLocal(import.meta, () => ({ calls: 0, isPool: !isMain }));`,
  "src/double.js": `
    import { threaded as onPool } from "@millrace/flow";
    import { tally } from "./tally.js";
    export const double = onPool(import.meta, (n) => (tally.local().calls++, n * 2));`,
  "src/scaler.js": `
    import { threaded } from "@millrace/flow";
    import { tally } from "./tally.js";
    export const scaler = (meta, factor) => threaded(meta, (n) => (tally.local().calls++, n * factor));`,
  "src/more/scaled.js": `
    import { scaler } from "../scaler.js";
    export const unused = scaler(import.meta, 7);
    export const triple = scaler(import.meta, 3);
    export const tenfold = scaler(import.meta, 10);`,
  "src/main.js": `
    import * as flow from "@millrace/flow";
    import { double } from "./double.js";
    import { tenfold, triple } from "./more/scaled.js";
    import { tally } from "./tally.js";
    console.log("started");
    ${REPORT}`,
};

const COMMONJS = {
  "package.json": "{}",
  "src/tally.js": `
    const { isMain, threadLocal } = require("@millrace/flow");
    exports.tally = threadLocal(module, () => ({ calls: 0, isPool: !isMain }));`,
  "src/bodies.js": `
    const flow = require("@millrace/flow");
    const { tally } = require("./tally.js");
    const scaler = (meta, factor) => flow.threaded(meta, (n) => (tally.local().calls++, n * factor));
    exports.double = (0, flow.threaded)(module, (n) => (tally.local().calls++, n * 2));
    exports.triple = scaler(module, 3);
    exports.tenfold = scaler(module, 10);`,
  "src/main.js": `
    const flow = require("@millrace/flow");
    const { double, tenfold, triple } = require("./bodies.js");
    const { tally } = require("./tally.js");
    console.log("started");
    ${REPORT}`,
};

const IN_ENTRY = {
  ...MODULES,
  "src/main.js": `
    import * as flow from "@millrace/flow";
    import { tenfold, triple } from "./more/scaled.js";
    import { tally } from "./tally.js";
    const double = flow.threaded(import.meta, (n) => (tally.local().calls++, n * 2));
    if (flow.isMain) {
      console.log("started");
      ${REPORT}
    }`,
};

/** The bodies are TypeScript, and the program imports them only once it runs. */
const TYPED = {
  "src/double.ts": `
    import { isMain, threaded } from "@millrace/flow";
    enum Factor { two = 2 }
    export const double = threaded<(n: number) => unknown>(import.meta, (n) => [n * Factor.two, isMain]);`,
  "src/main.js": `
    import { run } from "@millrace/flow";
    import("./double.ts").then(async ({ double }) => console.log(String(await run(double, 4))));`,
};

/** How to build src/main.js into dist/, and the file that then starts the program. */
interface Recipe {
  readonly config: Record<string, string>;
  readonly build: string[];
  readonly program: string;
}

function esbuild(program: string, options: string, then = ""): Recipe {
  const script = `
    import { build } from "esbuild";
    import { esbuild } from "@millrace/flow/plugin";
    const result = await build({
      entryPoints: ["src/main.js"], bundle: true, minify: true, platform: "node", plugins: [esbuild()], ${options}
    });
    ${then}`;
  return { config: { "build.mjs": script }, build: ["build.mjs"], program };
}

function rollup(program: string, output: string, minifies = false): Recipe {
  const config = `
    import resolve from "@rollup/plugin-node-resolve";
    import terser from "@rollup/plugin-terser";
    import { rollup } from "@millrace/flow/plugin";
    export default { input: "src/main.js", output: ${output}, plugins: [resolve(), rollup(), ${minifies} && terser()] };`;
  return { config: { "rollup.config.mjs": config }, build: [command("rollup"), "-c"], program };
}

function vite(program: string, build: string, rest = "ssr: { noExternal: true }"): Recipe {
  const config = `
    import { vite } from "@millrace/flow/plugin";
    export default { plugins: [vite()], build: { minify: true, ${build} }, ${rest} };`;
  return { config: { "vite.config.mjs": config }, build: [command("vite"), "build"], program };
}

function webpack(program: string, options: string, minifies = false): Recipe {
  const config = `
    const { webpack } = require("@millrace/flow/plugin");
    module.exports = {
      mode: "production", target: "node", entry: "./src/main.js", plugins: [webpack()],
      optimization: { minimize: ${minifies} }, ${options}
    };`;
  return { config: { "webpack.config.cjs": config }, build: [command("webpack")], program };
}

const WRITE_FILES = `
  const { existsSync, mkdirSync, writeFileSync } = await import("node:fs");
  if (existsSync("dist")) throw new Error("The plugin wrote a file");
  mkdirSync("dist");
  for (const { path, text } of result.outputFiles) writeFileSync(path, text);`;

const usual = {
  esbuild: esbuild("app.mjs", 'format: "esm", outfile: "dist/app.mjs"'),
  rollup: rollup("app.mjs", '{ file: "dist/app.mjs" }'),
  Vite: vite("main.js", 'ssr: "src/main.js"'),
  webpack: webpack("main.js", ""),
};

/** terser takes seconds over the library, so the tools that use it minify in one test each. */
const minified: Record<string, Recipe> = {
  ...usual,
  rollup: rollup("app.mjs", '{ file: "dist/app.mjs" }', true),
  webpack: webpack("main.js", "", true),
};

const others = {
  "esbuild, to CommonJS in an outdir": esbuild("main.js", 'outdir: "dist", sourcemap: true'),
  "esbuild, split into folders": esbuild(
    "bin/main.mjs",
    `format: "esm", outdir: "dist", splitting: true, entryPoints: { "bin/main": "src/main.js", other: "src/double.js" },
     chunkNames: "a/b/[hash]", outExtension: { ".js": ".mjs" }`,
  ),
  "esbuild, with write: false": esbuild("app.cjs", 'outfile: "dist/app.cjs", write: false', WRITE_FILES),
  "rollup, to CommonJS in a dir": rollup("main.js", '{ dir: "dist", format: "cjs", chunkFileNames: "lib/[hash].js" }'),
  "rollup, to a CommonJS file": rollup("app.cjs", '{ file: "dist/app.cjs", format: "cjs" }'),
  "Vite, as a library": vite("app.js", 'lib: { entry: "src/main.js", fileName: "app" }'),
  "Vite, as a CommonJS library": vite("app.cjs", 'lib: { entry: "src/main.js", fileName: "app" }'),
  "webpack, to an ES module in a folder": webpack(
    "bin/app.mjs",
    'experiments: { outputModule: true }, output: { module: true, filename: "bin/app.mjs" }',
  ),
  "webpack, for development": webpack("main.js", 'mode: "development"'),
};

let count = 0;

/** Builds, and returns a folder that holds only the output. */
async function built(sources: Record<string, string>, recipe: Recipe, type = "commonjs"): Promise<Folder> {
  const project = projectWith({ ...sources, ...recipe.config });
  await project.succeeds(node, ...recipe.build);
  const moved = new Folder(`moved ${++count}`);
  cpSync(project.file("dist"), moved.path, { recursive: true });
  // webpack itself writes the path into every `import.meta`.
  const program = readFileSync(moved.file(recipe.program), "utf8");
  assert(recipe.build[0] === command("webpack") || !program.includes(project.path), "The output has a build path");
  rmSync(project.path, { recursive: true });
  moved.writeJson("package.json", { type });
  return moved;
}

/** Vite names its files by the project's own type. */
function typeFor(tool: string): string {
  return tool.startsWith("Vite") ? "module" : "commonjs";
}

function threadsFileIn(folder: Folder): string {
  return readdirSync(folder.path).find((name) => name.includes(".threads."))!;
}

export function describeBundlers(): void {
  for (const [tool, recipe] of Object.entries(usual)) {
    describe(`The plugin for ${tool}`, { concurrency: 2 }, () => {
      it("runs bodies on the pool of every runtime, and the entry only once", async () => {
        const folder = await built(MODULES, minified[tool], typeFor(tool));
        for (const launcher of Object.values(launchers)) await folder.prints(REPORTED, ...launcher, recipe.program);
      });

      it("runs bodies that are in the entry", async () => {
        await (await built(IN_ENTRY, recipe, typeFor(tool))).prints(REPORTED, node, recipe.program);
      });

      if (tool === "esbuild" || tool === "Vite") {
        it("runs TypeScript bodies that are imported late", async () => {
          await (await built(TYPED, recipe, typeFor(tool))).prints("8,false\n", node, recipe.program);
        });
      }

      // rollup needs another plugin to read CommonJS at all.
      if (tool !== "rollup") {
        it("runs bodies from CommonJS sources", async () => {
          const program = tool === "Vite" ? "main.mjs" : recipe.program;
          await (await built(COMMONJS, { ...recipe, program })).prints(REPORTED, node, program);
        });
      }

      it("names a missing threads' bundle, and the remedy", async () => {
        const folder = await built(MODULES, recipe, typeFor(tool));
        const name = threadsFileIn(folder);
        rmSync(folder.file(name));
        const { code, stderr } = await folder.run(node, "--eval", CATCHING, folder.file(recipe.program));
        assertEquals(code, 1);
        assertStringIncludes(stderr, name);
        assertMatch(stderr, /keep its output together/);
      });
    });
  }

  describe("Other outputs", { concurrency: 2 }, () => {
    for (const [name, recipe] of Object.entries(others)) {
      it(name, async () => await (await built(MODULES, recipe, typeFor(name))).prints(REPORTED, node, recipe.program));
    }

    it("Vite, with the library external, as it is by default", async () => {
      const { config, build } = vite("main.js", 'ssr: "src/main.js"', "");
      const project = projectWith({ ...MODULES, ...config });
      await project.succeeds(node, ...build);
      rmSync(project.file("src"), { recursive: true });
      await project.prints(REPORTED, node, "dist/main.js");
    });

    it("rollup, with the library external, as it is by default", async () => {
      const config = `
        import { rollup } from "@millrace/flow/plugin";
        export default { input: "src/main.js", output: { dir: "dist" }, plugins: [rollup()] };`;
      const project = projectWith({ ...MODULES, "rollup.config.mjs": config });
      await project.succeeds(node, command("rollup"), "-c");
      rmSync(project.file("src"), { recursive: true });
      await project.prints(REPORTED, node, "dist/main.js");
    });
  });

  describe("A build that cannot have a threads' bundle", { concurrency: 2 }, () => {
    const refused: [string, Recipe, RegExp][] = [
      ["esbuild, with no output folder", esbuild("", "write: false"), /set outfile or outdir/],
      ["rollup, to UMD", rollup("", '{ file: "dist/app.js", format: "umd" }'), /use the format es or cjs/],
    ];
    for (const [name, { config, build }, remedy] of refused) {
      it(`fails with the remedy: ${name}`, async () => {
        const { code, stderr } = await projectWith({ ...MODULES, ...config }).run(node, ...build);
        assertEquals(code, 1);
        assertMatch(stderr, remedy);
      });
    }
  });

  it("The plugin for Vite stays out of the dev server", async () => {
    const script = `
      import { resolveConfig } from "vite";
      for (const command of ["serve", "build"]) {
        console.log((await resolveConfig({}, command)).plugins.some(({ name }) => name === "millrace"));
      }`;
    await projectWith({ ...usual.Vite.config, "plugins.js": script }).prints("false\ntrue\n", node, "plugins.js");
  });

  describe("A threads' bundle from another build", { concurrency: 2 }, () => {
    for (const [tool, recipe] of Object.entries(usual)) {
      it(`is refused with ${tool}, though only an import of the bodies differs`, async () => {
        const project = projectWith({ ...MODULES, ...recipe.config });
        await project.succeeds(node, ...recipe.build);
        const folder = new Folder(`moved ${++count}`);
        folder.writeJson("package.json", { type: typeFor(tool) });
        cpSync(project.file("dist"), folder.path, { recursive: true });

        save(project, { "src/scaler.js": MODULES["src/scaler.js"].replace("n * factor", "n + factor") });
        await project.succeeds(node, ...recipe.build);
        rmSync(project.file(`dist/${recipe.program}`));
        cpSync(project.file("dist"), folder.path, { recursive: true });
        const { code, stderr } = await folder.run(node, "--eval", CATCHING, folder.file(recipe.program));
        assertNotEquals(code, 0);
        assertMatch(stderr, /would not run the same/);
      });
    }
  });
}

/** Node would quote the line that threw, which in a minified bundle is long enough to cut off the message. */
const CATCHING = `
  process.on("unhandledRejection", (error) => (console.error(error.message), process.exit(1)));
  import(require("node:url").pathToFileURL(process.argv[1]));`;
