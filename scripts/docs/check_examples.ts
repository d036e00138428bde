// Usage: node scripts/launch.js scripts/docs/check_examples.ts [deno] [bun] [node] [PAGE_FILTER...]
// Type-checks every `ts` block of the pages and the JSDoc, and runs them. docs/testing.md has the conventions.
import { execFile, spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import { root, tsc } from "../paths.js";
import { binary, runCommand, type Runtime, selectRuntimes } from "../runtimes.ts";
import { inParallel } from "../steps.ts";
import { FENCED_BLOCK, jsdocPages, lineAt, markdownPages, type Page } from "./pages.ts";

const TIMEOUT_MS = 60_000;

/** Code that listens, or that needs a server. */
const USES_NETWORK = /"@nats-io\/|"@hono\/node-server"|\.serve\(|(?<![.\w])fetch\(/;

interface Example {
  /** The page and the line of its opening fence. */
  readonly origin: string;
  /** Where it is written, in a folder for its page, so that one block may import another. */
  readonly file: string;
  readonly code: string;
  readonly runs: boolean;
}

function examplesOf(page: Page): Example[] {
  return [...page.text.matchAll(FENCED_BLOCK)].flatMap(({ 2: info, 3: code, index }) => {
    const [language, ...flags] = info.split(" ");
    if (language !== "ts" && language !== "typescript") return [];
    const line = lineAt(page, index);
    const name = /^ *\/\/ ([\w-]+\.ts)\b/.exec(code)?.[1] ?? `line_${line}.ts`;
    return {
      origin: `${page.path}:${line}`,
      file: `${page.path}/${name}`,
      // The padding gives errors the page's own line numbers.
      code: "\n".repeat(line) + code,
      runs: !flags.includes("no-run") && !USES_NETWORK.test(code),
    };
  });
}

function writeProject(folder: string, examples: readonly Example[]): void {
  const config = { extends: "../tsconfig.json", include: [], files: examples.map(({ file }) => file) };
  writeFileSync(join(folder, ".gitignore"), "*\n");
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(config));
  for (const { file, code } of examples) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    // Two blocks of one page with the same name are an error, or the first would go unchecked.
    writeFileSync(join(folder, file), code, { flag: "wx" });
  }
}

function checkTypes(folder: string): void {
  const { status, stdout, stderr } = spawnSync(binary("node"), [tsc], { cwd: folder, encoding: "utf8" });
  if (status !== 0) fail(`The examples do not compile:\n${stdout}${stderr}`);
}

/** Runtimes differ in the spaces, quotes and last commas with which they print a value. */
function plain(output: string): string {
  return output.replace(/[\s"']/g, "").replace(/,(?=[\]}])/g, "");
}

/** The first comment beside a `console.log` that is not a whole line, or several, of what was printed. */
function unmetPromise(code: string, stdout: string): string | undefined {
  const lines = stdout.split("\n");
  const printed = new Set(
    lines.flatMap((_, first) =>
      lines.slice(first).map((_, more) => plain(lines.slice(first, first + more + 1).join("")))
    ),
  );
  return [...code.matchAll(/console\.log\(.*; \/\/ (.+)/g)].find(([, text]) => !printed.has(plain(text)))?.[1];
}

async function run(folder: string, { origin, file, code }: Example, runtime: Runtime): Promise<void> {
  // Imported, because Bun starts a server on every interface for a main module that exports an app.
  const main = join(folder, `main_${runtime}.js`);
  writeFileSync(main, `import ${JSON.stringify(`./${file}`)};`);
  const [program, ...args] = runCommand(runtime, main);
  const options = {
    cwd: join(folder, runtime),
    encoding: "utf8",
    timeout: TIMEOUT_MS,
    killSignal: "SIGKILL",
    env: { ...process.env, NO_COLOR: "1", NODE_COMPILE_CACHE: join(root, "node_modules/.cache/node") },
  } as const;
  const [error, stdout, stderr] = await new Promise<[Error | null, string, string]>((resolve) =>
    execFile(program, args, options, (...outcome) => resolve(outcome)).stdin?.end()
  );
  if (error || stderr !== "") return fail(`${origin} fails on ${runtime}:\n${error?.message ?? stderr}`);
  const unmet = unmetPromise(code, stdout);
  if (unmet !== undefined) fail(`${origin} should print ${unmet}, but on ${runtime} it prints:\n${stdout}`);
}

function fail(problem: string): void {
  console.error(problem);
  process.exitCode = 1;
}

const { selected, rest: filters } = selectRuntimes(process.argv.slice(2));
const examples = [...markdownPages(), ...jsdocPages()]
  .filter(({ path }) => filters.length === 0 || filters.some((filter) => path.includes(filter)))
  .flatMap(examplesOf);
if (examples.length === 0) {
  console.error(`Cannot find an example in a page matching ${filters.join(" or ")}`);
  process.exit(1);
}

// Inside the checkout, where "@millrace/flow" and the development dependencies resolve.
const folder = mkdtempSync(join(root, ".examples-"));
try {
  writeProject(folder, examples);
  checkTypes(folder);
  const programs = examples.filter(({ runs }) => runs);
  // Examples may write files, so each runtime works in a folder of its own, and on one example at a time.
  await inParallel(selected, availableParallelism() + 1, async (runtime) => {
    mkdirSync(join(folder, runtime));
    for (const example of programs) await run(folder, example, runtime);
  });
  console.log(`Type-checked ${examples.length} examples, and ran ${programs.length} on ${selected.join(", ")}`);
} finally {
  rmSync(folder, { recursive: true });
}
