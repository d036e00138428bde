/** vitest and jest, with their default settings. */

import { describe, it } from "node:test";
import { assertEquals, assertMatch } from "@std/assert";
import type { Folder } from "../package/project.ts";
import { NODE, NODES, Watcher } from "./programs.ts";
import { command, projectWith, save } from "./workspace.ts";

/** Each needs something that Node would not accept. */
const typed = {
  "src/rate.ts": "export enum Rate { low = 3 }\nexport interface Answer { value: number; thread: number }",
  "src/extra.json": '{ "extra": 1 }',
  "src/seen/index.ts": `import { threadLocal } from "@millrace/flow";
    export const seen = threadLocal(import.meta, () => ({ count: import.meta.env.MODE ? 0 : NaN }));`,
  "src/bodies.ts": `import { currentThreadIndex, threaded } from "@millrace/flow";
    import { Answer, Rate } from "./rate.js";
    import { extra } from "./extra.json";
    import { seen } from "./seen";
    export const scale = threaded(import.meta, (n: number): Answer => {
      seen.local().count++;
      return { value: n > 0 ? n * Rate.low + extra : 0, thread: currentThreadIndex() };
    });
    const by = (factor: number) => threaded(import.meta, (n: number) => n * factor);
    export const double = by(2);
    export const triple = by(3);`,
  "src/bodies.test.ts": `import { run } from "@millrace/flow";
    import { expect, test, vi } from "vitest";
    import { double, scale, triple } from "./bodies";
    import { seen } from "./seen";
    test("runs on the pool", async () => {
      vi.useFakeTimers();
      seen.local().count++;
      const { value, thread } = await run(scale, 2);
      console.log("value", value, thread > 0, await run(double, 5), await run(triple, 5));
      expect(await seen.combine((a, b) => ({ count: a.count + b.count }))).toEqual({ count: 2 });
    }, 30_000);`,
};

/** Bodies that threads cannot have, for a runner whose `head` and `meta` are given. */
function unloadable(
  head: (names: string, from: string) => string,
  meta: string,
  mocker: string,
): Record<string, string> {
  const library = head("currentThreadIndex, run, threaded", "@millrace/flow");
  const runner = mocker === "vi" ? head("expect, test, vi", "vitest") : "";
  const exporting = (name: string): string => mocker === "vi" ? `export const ${name}` : `exports.${name}`;
  return {
    "inline.test.js": `${library}${runner}
      const bump = threaded(${meta}, (item) => [++item.n, currentThreadIndex()]);
      test("copies", async () => {
        const item = { n: 1 };
        expect([await run(bump, item), await run(bump, item, { retries: 1 }), item.n]).toEqual([[2, 0], [2, 0], 1]);
      });`,
    "price.js": `${exporting("price")} = () => 1;`,
    "total.js": `${library}${head("price", "./price.js")}${
      exporting("total")
    } = threaded(${meta}, (n) => n * price());`,
    "mocked.test.js": `${library}${runner}${head("total", "./total.js")}
      ${mocker}.mock("./price.js", () => ({ price: () => 7 }));
      test("sees the mock", async () => expect(await run(total, 2)).toBe(14));`,
  };
}

async function outputOf(project: Folder, ...line: string[]): Promise<string> {
  const { code, stdout, stderr } = await project.run(...line);
  assertEquals(code, 0, stdout + stderr);
  return stdout + stderr;
}

function assertWarnedTwice(output: string, tool: string): void {
  const warnings: string[] = output.match(/\[millrace\].*/g)?.sort() ?? [];
  assertEquals(warnings.length, 2, output);
  assertMatch(warnings[0], new RegExp(`inline\\.test\\.js under ${tool}: .* belongs to the tests`));
  assertMatch(warnings[1], new RegExp(`total\\.js under ${tool}: .*mocked\\.test\\.js mocks "./price.js"`));
}

describe("vitest", { concurrency: 2 }, () => {
  const vitest = [NODE, command("vitest")];
  const modes = [[], ["--coverage"], ["--coverage", "--coverage.provider=istanbul"], ["--pool=threads"]];
  for (const flags of modes) {
    it(`runs TypeScript bodies on threads ${flags.join(" ")}`, async () => {
      const output = await outputOf(projectWith(typed), ...vitest, "run", ...flags);
      assertMatch(output, /value 7 true 10 15/);
      assertEquals(output.match(/\[millrace\].*/), null);
    });
  }

  it("gives threads the project's aliases", async () => {
    const project = projectWith({
      ...typed,
      "src/rate.ts": 'export * from "~/other"',
      "lib/other.ts": "export enum Rate { low = 4 }",
      "vitest.config.ts": 'export default { resolve: { alias: { "~": import.meta.dirname + "/lib" } } }',
    });
    assertMatch(await outputOf(project, ...vitest, "run"), /value 9 true/);
  });

  it("runs the new code in watch mode", async () => {
    const project = projectWith(typed);
    await using watcher = new Watcher(project, ...vitest, "--watch");
    await watcher.prints(/value 7 true[^]*Waiting for file changes/);
    save(project, { "src/rate.ts": "export enum Rate { low = 5 }" });
    await watcher.prints(/value 11 true/);
  });

  it("runs a body of the test file, or behind a mock, on the owner, and says why", async () => {
    const project = projectWith(
      unloadable((names, from) => `import { ${names} } from "${from}";\n`, "import.meta", "vi"),
    );
    assertWarnedTwice(await outputOf(project, ...vitest, "run"), "vitest");
  });

  it("never runs another body than the one that was named", async () => {
    const project = projectWith({
      "bodies.ts": `import { isMain, threaded } from "@millrace/flow";
        export const first = isMain && threaded(import.meta, (n: number) => n + 1);
        export const second = threaded(import.meta, (n: number) => n + 2);`,
      "a.test.ts": `import { run } from "@millrace/flow";
        import { expect, test } from "vitest";
        import { first } from "./bodies";
        test("fails", () => expect(run(first, 1)).rejects.toThrow(/bodies.ts under vitest.*unconditionally/), 30_000);`,
    });
    assertMatch(await outputOf(project, ...vitest, "run"), /Tests +1 passed/);
  });
});

describe("jest", { concurrency: 2 }, () => {
  const test = `const { configure, run } = require("@millrace/flow");
    const { scale } = require("./bodies");
    configure({ threads: 1 });
    test("runs on the pool", async () => {
      jest.useFakeTimers();
      process.env.SHOP = "north";
      const { value, ...rest } = await run(scale, { n: 2 });
      expect(rest).toStrictEqual({ thread: 1, shop: "north" });
      console.log("value", value, "threads", process.report.getReport().workers.length);
    }, 30_000);`;
  const files = {
    "package.json": "{}",
    "rate.js": "exports.rate = 3;",
    "bodies.js": `const { currentThreadIndex, threaded } = require("@millrace/flow");
      const { rate } = require("./rate");
      exports.scale = threaded(module, ({ n }) => ({ value: n ? n * rate : 0, thread: currentThreadIndex(), shop: process.env.SHOP }));`,
    "a.test.js": test,
  };
  const jest = [command("jest"), "--cacheDirectory=.cache"];

  for (const [name, node] of Object.entries(NODES)) {
    it(`runs bodies on threads, with coverage, on ${name}`, async () => {
      assertMatch(await outputOf(projectWith(files), node, ...jest, "--coverage"), /value 6 /);
    });
  }

  it("leaves no threads behind for each test file", async () => {
    const project = projectWith({ ...files, "b.test.js": test, "c.test.js": test, "d.test.js": test });
    const output = await outputOf(project, NODE, ...jest, "--runInBand");
    assertEquals(output.match(/value 6 threads [12]$/gm)?.length, 4, output);
  });

  it("runs the new code in watch mode", async () => {
    const project = projectWith(files);
    await using watcher = new Watcher(project, NODE, ...jest, "--watchAll", "--no-watchman");
    await watcher.prints(/value 6 [^]*Ran all test suites/);
    save(project, { "rate.js": "exports.rate = 5;" });
    await watcher.prints(/value 10 /);
  });

  it("runs a body of the test file, or behind a mock, on the owner, and says why", async () => {
    const files = unloadable((names, from) => `const { ${names} } = require("${from}");\n`, "module", "jest");
    const output = await outputOf(projectWith({ ...files, "package.json": "{}" }), NODE, ...jest);
    assertWarnedTwice(output, "jest");
  });
});
