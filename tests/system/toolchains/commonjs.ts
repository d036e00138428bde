/** CommonJS projects: written by hand, compiled by tsc, and run by tsx. */

import { describe, it } from "node:test";
import { NODE, NODES } from "./programs.ts";
import { command, projectWith } from "./workspace.ts";

function typed(meta: string): Record<string, string> {
  return {
    "package.json": "{}",
    "rate.ts": "export enum Rate { low = 3 }",
    "bodies.ts": `import { currentThreadIndex, threaded } from "@millrace/flow";
      import { Rate } from "./rate";
      export const scale = threaded(${meta}, (n: number) => [n * Rate.low, currentThreadIndex() > 0].join());`,
    "app.ts": `import { run } from "@millrace/flow";
      import { scale } from "./bodies";
      run(scale, 2).then((answer: string) => console.log(answer));`,
  };
}

for (const [name, node] of Object.entries(NODES)) {
  describe(`A CommonJS project on ${name}`, { concurrency: 2 }, () => {
    it("runs a body of its main file, which `require.main` guards", () =>
      projectWith({
        "package.json": "{}",
        "app.js": `const { currentThreadIndex, run, threaded } = require("@millrace/flow");
          const where = threaded(module, () => currentThreadIndex() > 0);
          if (require.main === module) run(where).then(console.log);`,
      }).prints("true\n", node, "app.js"));

    it("has one pool when it both requires and imports the package", () =>
      projectWith({
        "a.cjs": `const flow = require("@millrace/flow");
          flow.configure({ threads: 1 });
          exports.calls = flow.threadLocal(module, () => [0]);
          exports.count = flow.threaded(module, () => ++exports.calls.local()[0]);
          exports.Graph = flow.Graph;`,
        "b.mjs": `import { threaded } from "@millrace/flow";
          import a from "./a.cjs";
          export const count = threaded(import.meta, () => ++a.calls.local()[0]);`,
        "app.mjs": `import { Graph, run } from "@millrace/flow";
          import a from "./a.cjs";
          import { count } from "./b.mjs";
          console.log(Graph === a.Graph, await run(a.count), await run(count), await a.calls.size());`,
      }).prints("true 1 2 1\n", node, "app.mjs"));

    it("is compiled by tsc", async () => {
      const project = projectWith(typed("module"));
      const flags = ["--strict", "--module", "node16", "--target", "esnext", "--types", "node", "--outDir", "out"];
      await project.succeeds(NODE, command("tsc"), ...flags, "app.ts");
      await project.prints("6,true\n", node, "out/app.js");
    });

    for (const meta of ["import.meta", "module"]) {
      it(`is run by tsx, with ${meta}`, () =>
        projectWith(typed(meta)).prints("6,true\n", node, command("tsx"), "app.ts"));
    }
  });
}
