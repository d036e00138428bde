/** The package inside a user's bundle, which is moved away from everything that it was made of. */

import { describe, it } from "node:test";
import { assertEquals, assertMatch } from "@std/assert";
import { binary } from "../../../scripts/runtimes.ts";
import { Folder, launchers, ON_TWO_THREADS, tool } from "./project.ts";

const esbuild = [tool("esbuild"), "--bundle", "--minify", "--platform=node"];
const bunBuild = [binary("bun"), "build", "--minify"];

export function describeBundles(project: Folder): void {
  let count = 0;

  /** Returns a new folder that holds only the bundle. */
  async function bundle(name: string, ...command: string[]): Promise<Folder> {
    const folder = new Folder(`bundle-${++count}`);
    await project.succeeds(...command, `--outfile=${folder.file(name)}`);
    return folder;
  }

  const bundlers = {
    "esbuild": [...esbuild, "--format=esm"],
    "bun build": [...bunBuild, "--target=node"],
  };

  for (const [bundler, command] of Object.entries(bundlers)) {
    describe(`A minified bundle from ${bundler}`, { concurrency: 2 }, () => {
      let built: Promise<Folder> | undefined;
      for (const [runtime, launcher] of Object.entries(launchers)) {
        it(`runs on ${runtime}`, async () => {
          const folder = await (built ??= bundle("app.mjs", ...command, "main.js"));
          await folder.prints(ON_TWO_THREADS, ...launcher, "app.mjs");
        });
      }
    });
  }

  describe("A bundle for Bun alone", () => {
    it("runs as a script", async () => {
      const folder = await bundle("app.js", ...bunBuild, "--target=bun", "main.js");
      await folder.prints(ON_TWO_THREADS, ...launchers.Bun, "app.js");
    });

    it("runs as an executable", async () => {
      const folder = await bundle("app", ...bunBuild, "--compile", "main.js");
      await folder.prints(ON_TWO_THREADS, folder.file("app"));
    });
  });

  describe("A bundle that only sorts", () => {
    it("is not run again by threads", async () => {
      const folder = await bundle("app.mjs", ...esbuild, "--format=esm", "sorts.js");
      const { stdout, stderr } = await folder.run(binary("node"), "app.mjs");
      assertEquals(stdout, "started\n-99999\n");
      assertMatch(stderr, /^\[millrace\] parallelSort has no threads in a bundle.*\n$/);
    });
  });

  describe("A bundle whose threads cannot start", () => {
    async function fails(entry: string, format: string, name: string, advice: RegExp): Promise<void> {
      // Node quotes the line that threw. One as long as the library would fill the pipe, and cut off the message.
      const folder = await bundle(name, ...esbuild, `--format=${format}`, "--line-limit=200", entry);
      const { code, stdout, stderr } = await folder.run(binary("node"), name);
      assertEquals([code, stdout], [1, ""]);
      assertMatch(stderr.match(/NodeError\]?: .*/)?.[0] ?? "", advice);
    }

    it("as CommonJS is told to be an ES module", () =>
      fails("main.js", "cjs", "app.cjs", /import.meta.url is missing.*bundle as an ES module/));

    it("without a guard is told to use isMain", () =>
      fails("unguarded.js", "esm", "app.mjs", /inside a pool thread.*under `if \(isMain\)/));
  });
}
