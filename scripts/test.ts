// Usage: npm test -- [deno] [bun] [node] [FILE_FILTER...] [--name=PATTERN] [--repeat=N] [--bail] [--quick] [--source]
//   [--verbose] [--jobs=N]
// `deno task test` starts this through `env`: its shell would read the binary in node_modules/.bin as JavaScript.
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { availableParallelism } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { parseArgs, stripVTControlCharacters } from "node:util";
import { root, sourceCondition } from "./paths.js";
import { binary, denoFlags, type Runtime, selectRuntimes } from "./runtimes.ts";
import { SLOW_TESTS } from "./slow_tests.ts";
import { runSteps, type Step } from "./steps.ts";
import { testFiles } from "./test_files.ts";

/** A process of a test runner. */
interface Shard {
  readonly name: string;
  readonly files: readonly string[];
  readonly env?: Readonly<Record<string, string>>;
}

const { values: options, positionals } = parseArgs({
  options: {
    name: { type: "string" },
    repeat: { type: "string", default: "1" },
    jobs: { type: "string", default: `${availableParallelism()}` },
    bail: { type: "boolean" },
    quick: { type: "boolean" },
    source: { type: "boolean" },
    verbose: { type: "boolean" },
  },
  allowPositionals: true,
});
const [repeat, jobs] = [wholeNumber("repeat"), wholeNumber("jobs")];
const { selected, rest: filters } = selectRuntimes(positionals, options.quick ? ["bun"] : undefined);
const files = testFiles("portable", filters);

function wholeNumber(option: "repeat" | "jobs"): number {
  if (/^[1-9]\d*$/.test(options[option])) return Number(options[option]);
  console.error(`Cannot run the tests as --${option} must be a whole number above 0: received ${options[option]}`);
  process.exit(1);
}

function calls(helper: "suite" | "isolated", file: string): boolean {
  return new RegExp(`^\\s*${helper}\\(`, "m").test(readFileSync(join(root, file), "utf8"));
}

/** Starting a pool costs more than most files' tests do, so the files that are made of suites share a few. */
function suiteShards(project: string, suites: readonly string[]): Shard[] {
  const counts = options.quick ? [undefined] : (process.env.MILLRACE_TEST_THREADS ?? "0,1,2,4").split(",");
  const shares = Math.min(suites.length, Math.ceil(jobs / counts.length));
  return counts.flatMap((threads) =>
    Array.from({ length: shares }, (_, share) => {
      const urls = suites.filter((_, index) => index % shares === share).map((f) => pathToFileURL(join(project, f)));
      return {
        name: `suites${shares > 1 ? ` ${share + 1}/${shares}` : ""}${threads ? `, ${threads} threads` : ""}`,
        files: ["./tests/support/together.ts"],
        env: { MILLRACE_TEST_FILES: JSON.stringify(urls), ...threads && { MILLRACE_TEST_THREADS: threads } },
      };
    })
  );
}

/** The long ones come first. Files of isolated tests have a shard each, and the rest one for each folder. */
function shardsOf(project: string): Shard[] {
  const suites = files.filter((file) => calls("suite", file));
  const others = files.filter((file) => !suites.includes(file));
  const groups = Map.groupBy(others, (file) => (calls("isolated", file) ? file : dirname(file)).slice("./".length));
  return [...suiteShards(project, suites), ...[...groups].map(([name, files]) => ({ name, files }))];
}

function stepOf(project: string, runtime: Runtime, shard: Shard): Step {
  const name = options.name ?? (options.quick && runtime === "bun" ? `^(?!.*(${SLOW_TESTS.join("|")}))` : undefined);
  const byName = name === undefined ? [] : [runtime === "deno" ? `--filter=/${name}/` : `--test-name-pattern=${name}`];
  const runner = {
    // `npm run check` checks the types, once for all runtimes.
    deno: ["test", "--no-check", ...denoFlags],
    // Like the other two, give each file its own module instances, and leave time limits to the tests.
    bun: ["test", "--isolate", "--timeout=600000", "--pass-with-no-tests"],
    node: ["--test", "--test-reporter=spec", "--test-concurrency=1"],
  }[runtime];
  // Both caches go by path, so those of a built project are removed with it.
  const cache = join(project, "node_modules/.cache", runtime);
  const env = {
    deno: project === root ? undefined : { DENO_DIR: cache },
    bun: undefined,
    node: {
      // Through the environment, the condition also reaches the processes that tests start.
      NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ""} ${sourceCondition}`,
      // Without the cache, every pool thread strips the types from its modules again.
      NODE_COMPILE_CACHE: cache,
    },
  }[runtime];
  return {
    name: `${runtime}: ${shard.name}`,
    command: [binary(runtime), ...runner, ...byName, ...shard.files],
    cwd: project,
    env: { ...env, ...shard.env, ...options.quick && { MILLRACE_TEST_NEAREST: "2" } },
  };
}

/** The line for a test that passed, and the count of them, as Deno, Bun and Node write each. */
const PASS = /^(.* \.\.\. ok \(.*|\(pass\) .*|\s*[✓✔▶] .*)\n/gm;
const PASS_COUNT = /(?<=^(?:ok|FAILED) \| )\d+ passed(?: \(\d+ steps?\))?|(?<=^ *)\d+(?= pass$)|(?<=^ℹ pass )\d+/gm;

async function test(project: string): Promise<void> {
  let passes = 0;
  const report = (colored: string, passed: boolean): string => {
    const output = stripVTControlCharacters(colored);
    for (const count of output.match(PASS_COUNT)?.at(-1)?.match(/\d+/g) ?? []) passes += Number(count);
    // Node counts a file in which no test ran as a test.
    passes -= output.match(/^✔ \S+\.ts \(/gm)?.length ?? 0;
    const shown = options.verbose ? output : passed ? "" : output.replace(PASS, "");
    // A copy has the lines of its original, which outlasts it.
    return ["tests", "examples"].reduce((text, top) => text.replaceAll(join(project, top), join(root, top)), shown);
  };
  const steps = shardsOf(project).flatMap((shard) => selected.map((runtime) => stepOf(project, runtime, shard)));
  await runSteps(Array.from({ length: repeat }, () => steps).flat(), { bail: options.bail, concurrency: jobs, report });
  if (jobs === 1 || process.exitCode) return;
  console.log(passes > 0 ? `${passes} tests` : `Cannot find a test whose name matches ${options.name}`);
  if (passes === 0) process.exitCode = 1;
}

if (options.source) await test(root);
else {
  // Imported late, so that `--source` needs no bundler.
  const { writeBuiltProject } = await import("./built_project.ts");
  const project = mkdtempSync(join(root, ".built-"));
  try {
    await writeBuiltProject(project);
    await test(project);
  } finally {
    rmSync(project, { recursive: true });
  }
}
