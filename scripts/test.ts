// Usage: npm test -- [deno] [bun] [node] [FILE_FILTER...] [--name=PATTERN]
// `deno task test` starts this through `env`: its shell would read the binary in node_modules/.bin as JavaScript.
import { availableParallelism } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { root, sourceCondition } from "./paths.js";
import { binary, denoFlags, type Runtime, selectRuntimes } from "./runtimes.ts";
import { runSteps, type Step } from "./steps.ts";
import { testFiles } from "./test_files.ts";

const { values: { name }, positionals } = parseArgs({ options: { name: { type: "string" } }, allowPositionals: true });
const { selected, rest: filters } = selectRuntimes(positionals);
const files = testFiles("portable", filters);

function step(runtime: Runtime): Step {
  const byName = name === undefined ? [] : [runtime === "deno" ? `--filter=/${name}/` : `--test-name-pattern=${name}`];
  const runner = {
    // `npm run check` checks the types, once for all runtimes.
    deno: ["test", "--no-check", "--parallel", ...denoFlags],
    // Like the other two, give each file its own module instances.
    bun: ["test", "--isolate", "--parallel"],
    node: ["--test", "--test-reporter=spec", `--test-concurrency=${availableParallelism()}`],
  }[runtime];
  // Through the environment, the condition also reaches the processes that tests start.
  const options = `${process.env.NODE_OPTIONS ?? ""} ${sourceCondition}`;
  // Without the cache, every pool thread strips the types from the whole library again.
  const cache = join(root, "node_modules/.cache/node");
  const env = runtime === "node" ? { NODE_OPTIONS: options, NODE_COMPILE_CACHE: cache } : undefined;
  return { name: runtime, command: [binary(runtime), ...runner, ...byName, ...files], env };
}

runSteps(selected.map(step));
