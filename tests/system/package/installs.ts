/** The package as npm installs it. */

import { cpSync } from "node:fs";
import { describe, it } from "node:test";
import { assertEquals, assertMatch } from "@std/assert";
import { binary } from "../../../scripts/runtimes.ts";
import { Folder, launchers, ON_A_THREAD, ON_TWO_THREADS, tool } from "./project.ts";

/** `project` has the tarball installed, and none of its optional peers. */
export function describeInstalls(project: Folder): void {
  const awkward = new Folder("mølle løb 水車 #1");
  cpSync(project.path, awkward.path, { recursive: true, verbatimSymlinks: true });

  for (const [runtime, launcher] of Object.entries(launchers)) {
    describe(`The tarball on ${runtime}`, { concurrency: 2 }, () => {
      it("runs bodies from another module", () => project.prints(ON_TWO_THREADS, ...launcher, "unguarded.js"));
      it("runs a single file under isMain", () => project.prints(ON_A_THREAD, ...launcher, "single.js"));
      it("runs a graph in the user's own worker", () => project.prints(ON_TWO_THREADS, ...launcher, "in_worker.js"));
      it("runs from a path with spaces and non-ASCII letters", () =>
        awkward.prints(ON_TWO_THREADS, ...launcher, "main.js"));
    });
  }

  describe("TypeScript bodies that import TypeScript", { concurrency: 2 }, () => {
    const { "Node 20": node20, ...native } = launchers;
    const typed = {
      ...native,
      // The flag leaves the work to tsx, in the pool's threads too.
      "tsx on Node 24": [binary("node"), tool("tsx"), "--no-strip-types"],
      "tsx on Node 20": [...node20, tool("tsx")],
    };
    for (const [runtime, launcher] of Object.entries(typed)) {
      it(`run on ${runtime}`, () => project.prints(ON_TWO_THREADS, ...launcher, "typed/main.ts"));
    }
  });

  describe("A runtime that withholds a permission", () => {
    it("on Deno, gets an error that names --allow-read", async () => {
      const { code, stderr } = await project.run(binary("deno"), "run", "--no-prompt", "main.js");
      assertEquals(code, 1);
      assertMatch(stderr, /pool.*--allow-read/);
    });

    it("on Node, gets a warning that names --allow-worker, and runs bodies on the owner", async () => {
      const { code, stdout, stderr } = await project.run(
        binary("node"),
        "--permission",
        "--allow-fs-read=.",
        "main.js",
      );
      assertEquals([code, stdout], [0, "mill and wheel: 9 letters on 0 pool threads\n"]);
      assertMatch(stderr, /Threads cannot be started here.*--allow-worker/);
    });
  });
}
