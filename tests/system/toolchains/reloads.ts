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

/** `idle` is what a tool prints once it is sure to see a save. Deno misses some before that, whatever the program. */
const tools: Record<string, { line: string[]; idle?: RegExp }> = {
  "bun --hot": { line: [launchers.Bun[0], "--hot", "--no-clear-screen", "app.ts"] },
  "bun --watch": { line: [launchers.Bun[0], "--watch", "--no-clear-screen", "app.ts"] },
  "node --watch": { line: [NODE, "--watch", "app.ts"], idle: /Completed running/ },
  "deno run --watch": { line: [launchers.Deno[0], "run", "-A", "--watch", "app.ts"], idle: /Process finished/ },
  "Vite's dev server": { line: [NODE, "serve.js"] },
};

describe("A reload", { concurrency: 2 }, () => {
  it("lets the old code finish, and never gives its thread the new code's work", async () => {
    const bodies = (rate: number): string =>
      `import { threaded } from "@millrace/flow";
      export const rate = threaded(import.meta, async (word) => {
        if (word) Atomics.store(word, 0, 1), await Atomics.waitAsync(word, 0, 1).value;
        return ${rate};
      });`;
    const project = projectWith({
      "bodies.ts": bodies(1),
      "app.js": `import fs from "node:fs";
        import { setImmediate } from "node:timers/promises";
        import { createServer } from "vite";
        import { configure, run } from "@millrace/flow";
        configure({ threads: 1 });
        const server = await createServer({ server: { middlewareMode: true, ws: false, watch: null } });
        const word = new Int32Array(new SharedArrayBuffer(4));
        const old = run((await server.ssrLoadModule("/bodies.ts")).rate, word);
        while (Atomics.load(word, 0) === 0) await setImmediate();
        fs.writeFileSync("bodies.ts", ${JSON.stringify(bodies(2))});
        server.environments.ssr.moduleGraph.invalidateAll();
        const fresh = run((await server.ssrLoadModule("/bodies.ts")).rate);
        await Promise.race([fresh, new Promise((resolve) => setTimeout(resolve, 100))]);
        Atomics.store(word, 0, 2);
        Atomics.notify(word, 0);
        console.log([await old, await fresh].join());
        await server.close();`,
    });
    await project.prints("1,2\n", NODE, "app.js");
  });

  for (const [name, { line, idle }] of Object.entries(tools)) {
    it(`under ${name} runs the new code, and leaves no threads behind`, async () => {
      const project = projectWith(files);
      await using watcher = new Watcher(project, ...line);
      let workers = 0;
      for (let rate = 1; rate <= 5; rate++) {
        if (rate > 1) save(project, { "rate.ts": `export const rate: number = ${rate};` });
        workers = Number((await watcher.prints(new RegExp(`results ${7 * rate} workers (\\d+)`)))[1]);
        if (idle) await watcher.prints(idle);
      }
      // The two that were last replaced may still be on their way out.
      assert(workers >= 2 && workers <= 4, `${workers} threads`);
    });
  }
});
