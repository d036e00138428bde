/** A pool thread has its owner's setting and its owner's code, on each runtime. */

import { describe, it } from "node:test";
import { assertEquals, assertMatch } from "@std/assert";
import { launchers } from "../package/project.ts";
import { NODE } from "./programs.ts";
import { projectWith } from "./workspace.ts";

const HEAD = `import fs from "node:fs";
  import process from "node:process";
  import { configure, isMain, run, threaded, threadLocal } from "@millrace/flow";
`;
const SCALE = `${HEAD} import { rate } from "./rate.js"; export const scale = threaded(import.meta, (n) => n * rate);`;

for (const [runtime, launcher] of Object.entries({ ...launchers, Deno: [launchers.Deno[0], "run", "-A"] })) {
  describe(`A pool thread on ${runtime}`, { concurrency: 2 }, () => {
    it("has the arguments, the preloads, and the environment as it is now", async () => {
      const project = projectWith({
        "first.js": "globalThis.order = ['first'];",
        "bodies.js": `${HEAD} const seen = [globalThis.order, process.argv.join()];
          export const look = threaded(import.meta, () => [...seen, process.env.SHOP].join());`,
        "app.js": `${HEAD} import { look } from "./bodies.js";
          await run(look);
          process.env.SHOP = "north";
          console.log(await run(look) === look(), /^first,.*app.js,-r,two,north$/.test(look()));`,
      });
      const flag = runtime.startsWith("Node") ? "--import" : "--preload";
      await project.prints("true true\n", ...launcher, flag, "./first.js", "app.js", "-r", "two");
    });

    it("does not take itself for the program", () =>
      projectWith({
        "app.js": `${HEAD} const one = threaded(import.meta, () => 1);
          if (process.argv[1] === import.meta.filename) console.log(await run(one));`,
      }).prints("1\n", ...launcher, "app.js"));

    it("names an imported file that has changed, but not one that was only saved again", async () => {
      for (
        const [rate, outcome] of [[3, /^6\n$/], [
          4,
          /bodies\.js as its owner, as .*rate\.js has changed.*Restart/,
        ]] as const
      ) {
        const project = projectWith({
          "rate.js": "export const rate = 3;",
          "bodies.js": SCALE,
          "app.js": `${HEAD} import { scale } from "./bodies.js";
            fs.writeFileSync("rate.js", "export const rate = ${rate};");
            console.log(await run(scale, 2).catch((error) => error.message));`,
        });
        assertMatch(await project.succeeds(...launcher, "app.js"), outcome);
      }
    });

    it("tries a failed import again, and keeps its thread-locals if it has any", () =>
      projectWith({
        "rate": "3",
        "rate.js": `${HEAD} export const rate = fs.readFileSync("rate", "utf8");`,
        "bodies.js": SCALE,
        "own.js":
          `${HEAD} const rate = fs.readFileSync("rate", "utf8"); export const own = threaded(import.meta, () => rate);`,
        "kept.js":
          `${HEAD} export const kept = threadLocal(import.meta, () => 5); export const use = threaded(import.meta, () => kept.local());`,
        "app.js":
          `${HEAD} import { scale } from "./bodies.js"; import { own } from "./own.js"; import { kept, use } from "./kept.js";
          configure({ threads: 1 });
          async function twice(body) {
            fs.renameSync("rate", "away");
            const failure = await run(body, 2).catch((error) => /cannot import.*(bodies|own).js/.test(error.message));
            fs.renameSync("away", "rate");
            return [failure, await run(body, 2)];
          }
          console.log([await twice(scale), await run(use), await twice(own), await kept.values()].join());`,
      }).prints("true,6,5,true,3,5\n", ...launcher, "app.js"));
  });
}

describe("The pool", { concurrency: 3 }, () => {
  it("gives up on an import that never ends, and carries on", async () => {
    const project = projectWith({
      "stuck.js": `${HEAD} export const never = threaded(import.meta, () => 0); while (!isMain);`,
      "waits.js":
        `${HEAD} export const waits = threaded(import.meta, () => 0); if (!isMain) await new Promise(() => {});`,
      "fine.js": `${HEAD} export const fine = threaded(import.meta, () => "fine");`,
      "app.js":
        `${HEAD} import { never } from "./stuck.js"; import { waits } from "./waits.js"; import { fine } from "./fine.js";
        configure({ threads: 2 });
        const failures = await Promise.all([never, waits].map((body) => run(body).catch((error) => error.message)));
        console.log(failures.join(), await run(fine));`,
    });
    assertMatch(
      await project.succeeds(NODE, "app.js"),
      /not finished importing .*stuck\.js .*isMain.*waits\.js .* fine/,
    );
  });

  it("has the preloads of bunfig.toml", () =>
    projectWith({
      "bunfig.toml": 'preload = ["./first.js"]',
      "first.js": "globalThis.order = 'first';",
      "app.js":
        `${HEAD} const look = threaded(import.meta, () => globalThis.order); if (isMain) console.log(await run(look));`,
    }).prints("first\n", ...launchers.Bun, "app.js"));

  it("keeps time under node:test's fake timers, and runs a body of that test file on the owner", async () => {
    const project = projectWith({
      "a.test.js": `${HEAD.replace("isMain, ", "")} import { test } from "node:test";
        const hang = threaded(import.meta, (_, { signal }) => new Promise((resolve) => signal.onabort = resolve));
        test("times out", async (t) => {
          t.mock.timers.enable();
          await t.assert.rejects(run(hang, 0, { timeout: 5 }), { name: "TimeoutError" });
        });`,
    });
    const output = await project.succeeds(NODE, "--test", "--test-reporter=tap");
    assertMatch(output, /a\.test\.js belongs to the tests[^]*# pass 1/);
  });

  it("warns once where threads are not allowed, or fails with requireThreads", async () => {
    const project = projectWith({
      "app.js": `${HEAD} const one = threaded(import.meta, () => 1);
        configure({ requireThreads: process.argv[2] === "require" });
        for (const retries of [0, 1]) console.log(await run(one, 0, { retries }).catch((error) => error.message));`,
    });
    const start = (mode: string) => project.run(NODE, "--permission", "--allow-fs-read=*", "app.js", mode);
    const [lenient, strict] = [await start("allow"), await start("require")];
    assertEquals([lenient.stdout, lenient.stderr.match(/Threads cannot be started/g)?.length], ["1\n1\n", 1]);
    assertMatch(strict.stdout, /^(The pool's threads cannot start.*requireThreads\n){2}$/);
  });
});
