// Usage: npm test -- [deno] [bun] [node] [FILE_FILTER...] [--name=PATTERN] [--repeat=N] [--bail]
// `deno task test` starts this through `env`: its shell would read the binary in node_modules/.bin as JavaScript.
import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { parseArgs } from "node:util";
import { root, sourceCondition } from "./paths.js";
import { binary, denoFlags, type Runtime, selectRuntimes } from "./runtimes.ts";
import { runSteps, type Step } from "./steps.ts";
import { testFiles } from "./test_files.ts";

const { values: { name, repeat, bail }, positionals } = parseArgs({
  options: { name: { type: "string" }, repeat: { type: "string", default: "1" }, bail: { type: "boolean" } },
  allowPositionals: true,
});
if (!/^[1-9]\d*$/.test(repeat)) {
  console.error(`Cannot run the tests as --repeat must be a whole number above 0: received ${repeat}`);
  process.exit(1);
}
const { selected, rest: filters } = selectRuntimes(positionals);
const all = testFiles("portable", filters);

/** Starting a pool costs more than most files' tests do, so the files that are made of suites share one. */
function sharesPool(file: string): boolean {
  return /^\s*suite\(/m.test(readFileSync(join(root, file), "utf8"));
}

const suites = all.filter(sharesPool);
const files = [...suites.length > 0 ? ["./tests/support/together.ts"] : [], ...all.filter((f) => !suites.includes(f))];

function step(runtime: Runtime): Step {
  const byName = name === undefined ? [] : [runtime === "deno" ? `--filter=/${name}/` : `--test-name-pattern=${name}`];
  const runner = {
    // `npm run check` checks the types, once for all runtimes.
    deno: ["test", "--no-check", "--parallel", ...denoFlags],
    // Like the other two, give each file its own module instances, and leave time limits to the tests.
    bun: ["test", "--isolate", "--parallel", "--timeout=600000"],
    node: ["--test", "--test-reporter=spec", `--test-concurrency=${availableParallelism()}`],
  }[runtime];
  const forNode = {
    // Through the environment, the condition also reaches the processes that tests start.
    NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ""} ${sourceCondition}`,
    // Without the cache, every pool thread strips the types from the whole library again.
    NODE_COMPILE_CACHE: join(root, "node_modules/.cache/node"),
  };
  const env = {
    MILLRACE_TEST_FILES: JSON.stringify(suites.map((file) => pathToFileURL(join(root, file)))),
    ...runtime === "node" && forNode,
  };
  return { name: runtime, command: [binary(runtime), ...runner, ...byName, ...files], env };
}

runSteps(Array.from({ length: Number(repeat) }, () => selected.map(step)).flat(), { bail });
