/** Tools that run a program again when it is saved. */

import { describe, it } from "node:test";
import { assert } from "@std/assert";
import { launchers } from "../package/project.ts";
import { NODE, Watcher } from "./programs.ts";
import { projectWith, save } from "./workspace.ts";

const files = {
  "rate.ts": "export const rate: number = 1;",
  "bodies.ts": `import { threaded } from "@millrace/flow";
    import { rate } from "./rate.ts";
    export const scale = threaded(import.meta, (n: number) => n * rate);`,
  "app.ts": `import { readdirSync, readFileSync } from "node:fs";
    import { configure, parallelMap } from "@millrace/flow";
    import { scale } from "./bodies.ts";
    configure({ threads: 2 });
    const results = new Set(await parallelMap(Array(50).fill(7), scale));
    const names = readdirSync("/proc/self/task").map((id) => { try { return readFileSync("/proc/self/task/" + id + "/comm", "utf8") } catch {} });
    console.log("results", [...results].join(), "workers", names.filter((name) => /^worker/i.test(name ?? "")).length);`,
  "serve.js": `import { createServer } from "vite";
    const server = await createServer({ server: { middlewareMode: true, ws: false }, logLevel: "error" });
    server.watcher.on("change", (path) => {
      server.environments.ssr.moduleGraph.onFileChange(path);
      server.ssrLoadModule("/app.ts");
    });
    await server.ssrLoadModule("/app.ts");`,
};

const tools = {
  "bun --hot": [launchers.Bun[0], "--hot", "--no-clear-screen", "app.ts"],
  "bun --watch": [launchers.Bun[0], "--watch", "--no-clear-screen", "app.ts"],
  "node --watch": [NODE, "--watch", "app.ts"],
  "deno run --watch": [launchers.Deno[0], "run", "-A", "--watch", "app.ts"],
  "Vite's dev server": [NODE, "serve.js"],
};

describe("A reload", { concurrency: 2 }, () => {
  for (const [name, line] of Object.entries(tools)) {
    it(`under ${name} runs the new code, and leaves no threads behind`, async () => {
      const project = projectWith(files);
      await using watcher = new Watcher(project, ...line);
      let workers = 0;
      for (let rate = 1; rate <= 5; rate++) {
        if (rate > 1) save(project, { "rate.ts": `export const rate: number = ${rate};` });
        workers = Number((await watcher.prints(new RegExp(`results ${7 * rate} workers (\\d+)`)))[1]);
      }
      // The two that were last replaced may still be on their way out.
      assert(workers >= 2 && workers <= 4, `${workers} threads`);
    });
  }
});
