/** What can be known of the tool that runs the program, and of the tests that it is running. */

import { builtin, hostProcess, isJest, toolEnvironment } from "../runtime/host.ts";
import { type ModuleFile, readModuleFile, resolveFrom } from "./files.ts";

const globals = globalThis as unknown as {
  __vitest_worker__?: { filepath?: string; config?: { root?: string; setupFiles?: string[] } };
  expect?: { getState?(): { testPath?: string } };
};

/** What was found for a module's files, and under which script. Looking reads the disk, and every loop asks. */
const obstacles = new WeakMap<readonly ModuleFile[], { script?: string; obstacle?: string }>();

const RUNNERS = ["vitest", "@jest/globals", "bun:test", "node:test"];

/** The name of the tool that runs the program, for error messages. */
export function toolName(): string | undefined {
  if (toolEnvironment.VITEST !== undefined) return "vitest";
  if (isJest) return "jest";
  if (toolEnvironment.NEXT_RUNTIME !== undefined) return "Next.js";
  return hostProcess?.execArgv.some((flag) => /\btsx\b/.test(flag)) ? "tsx" : undefined;
}

/** The root of vitest's project, and its mode. Under Vite itself, the working directory will do. */
export function viteSetting(): { root: string; isVitest: boolean } {
  const worker = globals.__vitest_worker__;
  return { root: worker?.config?.root ?? hostProcess!.cwd(), isVitest: worker !== undefined };
}

export function importsTestRunner({ imports }: ModuleFile): boolean {
  return imports.some((specifier) => RUNNERS.includes(specifier));
}

/** Why a module that is made of `files` would not be the same on a thread, if the running test gives a reason. */
export function obstacleTo(files: readonly ModuleFile[]): string | undefined {
  const hosted = globals.__vitest_worker__?.filepath ?? (isJest ? globals.expect?.getState?.().testPath : undefined);
  const script = hosted ?? hostProcess?.argv[1];
  let known = obstacles.get(files);
  if (known?.script !== script || known === undefined) {
    obstacles.set(files, known = { script, obstacle: findObstacle(files, hosted, script) });
  }
  return known.obstacle;
}

/** `hosted` is the test file that vitest or jest is running, and `script` that or else the program. */
function findObstacle(files: readonly ModuleFile[], hosted?: string, script?: string): string | undefined {
  const worker = globals.__vitest_worker__;
  const test = files.find((file) => hosted ? file.path === hosted || importsTestRunner(file) : hasUnguardedTests(file));
  if (test) return `${test.path} belongs to the tests, which a thread cannot import. Move the bodies to another module`;

  for (const path of script === undefined || files.length === 0 ? [] : [script, ...worker?.config?.setupFiles ?? []]) {
    const mocked = readModuleFile(path)?.mocks.find((specifier) =>
      isUsedBy(files, resolveFrom(path, specifier) ?? specifier)
    );
    if (mocked) return `${path} mocks "${mocked}", and a thread would get the real module`;
  }
  const isAutomatic = (name: string): boolean =>
    /^[\w@]/.test(name) && resolveFrom(`${hostProcess!.cwd()}/x`, `./__mocks__/${name}`) !== undefined;
  const automatic = isJest ? files.flatMap(({ imports }) => imports).find(isAutomatic) : undefined;
  return automatic && `__mocks__ stands in for "${automatic}", and a thread would get the real module`;
}

function isUsedBy(files: readonly ModuleFile[], target: string): boolean {
  const bare = (specifier: string): string => specifier.replace(/^node:/, "");
  return files.some(({ path, imports }) => path === target || imports.map(bare).includes(bare(target)));
}

/**
 * Jest loads a new copy of the library for each test file, and shuts none down. So each copy registers its `retire`
 * here, and calls that of the copy before it.
 */
export function retireEarlierCopies(retire: () => unknown): void {
  const key = Symbol.for("@millrace/flow retire");
  const outside = isJest
    ? builtin<Record<symbol, { of: object; retire(): unknown } | undefined>>("worker_threads")!
    : {};
  if (outside[key]?.of !== globalThis) outside[key]?.retire();
  outside[key] = { of: globalThis, retire };
}

/**
 * Whether importing `file` on a thread would run tests. The runtimes' own test runners load on any thread, so importing
 * one is no obstacle in itself.
 */
function hasUnguardedTests(file: ModuleFile): boolean {
  const isTest = file.path === hostProcess!.argv[1] || /[._-](test|spec)\.\w+$/.test(file.path);
  return isTest && importsTestRunner(file) && !file.mentionsIsMain;
}
