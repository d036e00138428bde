/**
 * Runs each test in a process of its own, for faults that could take a test runner down with them. The child is the
 * test file itself, run as a program. It must pass, leave the heap empty, and then exit without being told to.
 */

import process from "node:process";
import { describe, it } from "node:test";
import { assertEquals } from "@std/assert";
import { configure, Graph } from "@millrace/flow";
import { closeAllGraphs } from "../../src/owner/duties.ts";
import { gracePeriods } from "../../src/runtime/grace_periods.ts";
import { startThreads } from "../../src/scheduler/pool.ts";
import { heapBytesInUse } from "../../src/scheduler/worker.ts";
import { NEAREST, TIMEOUT_MS } from "../support/harness.ts";
import { runScript } from "../support/run.ts";

const PASSED = "passed\n";
const SHORT_GRACE_MS = 20;
const THREAD_COUNTS = process.env.MILLRACE_TEST_THREADS?.split(",").map(Number) ?? (NEAREST ? [NEAREST] : [1, 3]);
const CHOSEN = process.env.MILLRACE_ISOLATED_TEST;

export interface IsolatedOptions {
  /** Runs it at this thread count alone. */
  threads?: number;
  /** No check of the heap: for a test that discards it, or leaves a body running for ever. */
  keepsHeap?: boolean;
  /** What the process must print to stderr. */
  warns?: RegExp;
  /** Grace periods to cut short. Name only those that are sure to run out, so that noise cannot change the outcome. */
  shortens?: readonly (keyof typeof gracePeriods)[];
}

type Run = (g: Graph, threads: number) => unknown;
export type IsolatedTest = (title: string, run: Run, options?: IsolatedOptions) => void;

export function isolated(meta: ImportMeta, name: string, define: (test: IsolatedTest) => void): void {
  if (CHOSEN !== undefined) {
    return define((title, run, options = {}) => {
      if (title === CHOSEN) runHere(run, Number(process.argv[2]), options).catch(exitWith);
    });
  }
  describe(name, () =>
    define((title, _, options = {}) => {
      for (const threads of options.threads === undefined ? THREAD_COUNTS.filter(Boolean) : [options.threads]) {
        it(`${title}, ${threads} threads`, { timeout: TIMEOUT_MS }, () => runInChild(meta, title, threads, options));
      }
    }));
}

async function runInChild(meta: ImportMeta, title: string, threads: number, { warns }: IsolatedOptions): Promise<void> {
  const env = { MILLRACE_ISOLATED_TEST: title };
  const { code, stdout, stderr } = await runScript(new URL(meta.url), [`${threads}`], { env });
  const outcome = { code, stdout, warned: warns?.test(stderr) ?? true };
  assertEquals(outcome, { code: 0, stdout: PASSED, warned: true }, `${JSON.stringify(outcome)}\n${stderr}`);
}

async function runHere(run: Run, threads: number, { keepsHeap, shortens = [] }: IsolatedOptions): Promise<void> {
  for (const period of shortens) gracePeriods[period] = SHORT_GRACE_MS;
  configure({ threads });
  startThreads();
  const before = heapBytesInUse();
  await run(new Graph(), threads);
  if (!keepsHeap) {
    await closeAllGraphs();
    // What a dead thread held is freed on its exit event, which may come after the failure was reported.
    await until(() => heapBytesInUse() === before, () => `${heapBytesInUse() - before} bytes were left in the heap`);
  }
  process.stdout.write(PASSED);
}

/** Waits for something that announces itself with no event. Unlike a wait on a counter, it holds the process open. */
export async function until(holds: () => boolean, complaint = () => `Still false: ${holds}`): Promise<void> {
  for (const deadline = performance.now() + TIMEOUT_MS / 3; !holds();) {
    if (performance.now() > deadline) throw new Error(complaint());
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
}

function exitWith(error: unknown): void {
  console.error(error);
  process.exit(1);
}
