// Usage: npm run test:system -- [FILE_FILTER...]
import process from "node:process";
import { sourceCondition } from "./paths.js";
import { binary } from "./runtimes.ts";
import { runSteps } from "./steps.ts";
import { testFiles } from "./test_files.ts";

// One file at a time, because packing rebuilds dist/.
const flags = [sourceCondition, "--test", "--test-reporter=spec", "--test-concurrency=1"];
await runSteps([{
  name: "system",
  command: [binary("node"), ...flags, ...testFiles("system", process.argv.slice(2))],
}]);
