/** Runs one set of tests at several thread counts, each under a timeout, and checks that each leaves the heap empty. */

import process from "node:process";
import { after, describe, it } from "node:test";
import { assertEquals } from "@std/assert";
import { configure, Graph, type GraphOptions, shutdown } from "@millrace/flow";
import { forceBatchSize } from "../../src/engine/sizing.ts";
import { locked } from "../../src/memory/lock.ts";
import { closeAllGraphs } from "../../src/owner/duties.ts";
import { startThreads } from "../../src/scheduler/pool.ts";
import { heapBytesInUse } from "../../src/scheduler/worker.ts";

export const TIMEOUT_MS = 60_000;

/** `MILLRACE_TEST_THREADS=8` runs every suite at that count instead. */
const THREAD_COUNTS = process.env.MILLRACE_TEST_THREADS?.split(",").map(Number) ?? [0, 1, 2, 4];

/** `MILLRACE_TEST_NEAREST=2` runs each test once, at the count nearest to that of those that it allows. */
export const NEAREST: number | undefined = process.env.MILLRACE_TEST_NEAREST
  ? Number(process.env.MILLRACE_TEST_NEAREST)
  : undefined;

export interface TestOptions {
  /** Leaves the test out at lower thread counts, where it has no meaning. */
  minThreads?: number;
  /** Leaves it out at higher ones. */
  maxThreads?: number;
  /** Options of the graph that the test is given. */
  graph?: GraphOptions;
  /** Gives the test a pool of its own, and no check of the heap: for one that kills threads or claims buckets. */
  ownPool?: boolean;
  /** Fixes how many messages make a batch, whatever their bodies take. */
  batchSize?: number;
  /** The heap's size. It implies a pool of its own, but the heap is checked. */
  memory?: number;
}

export type Test = (name: string, run: (g: Graph) => unknown, options?: TestOptions) => void;

/** The thread count of the pool that tests are sharing. */
let shared: number | undefined;

interface Suite {
  readonly name: string;
  readonly define: (test: Test, threads: number) => void;
}

/** The suites that `together` is gathering. */
let gathered: Suite[] | undefined;

/** Threaded bodies belong in another module than the test file, which no pool thread should import. */
export function suite(name: string, define: Suite["define"]): void {
  if (gathered) gathered.push({ name, define });
  else register([{ name, define }]);
}

/** Imports test files, and runs all their suites on one pool for each thread count. */
export async function together(urls: readonly string[]): Promise<void> {
  const suites: Suite[] = gathered = [];
  for (const url of urls) await import(url);
  gathered = undefined;
  register(suites);
}

function threadCountsOf({ minThreads = 0, maxThreads = Infinity }: TestOptions): number[] {
  const allowed = THREAD_COUNTS.filter((threads) => threads >= minThreads && threads <= maxThreads);
  if (NEAREST === undefined) return allowed;
  return allowed.sort((a, b) => Math.abs(a - NEAREST) - Math.abs(b - NEAREST)).slice(0, 1);
}

function needsOwnPool({ ownPool = false, memory }: TestOptions): boolean {
  return ownPool || memory !== undefined;
}

function register(suites: readonly Suite[]): void {
  for (const threads of THREAD_COUNTS) {
    const cases = suites.map(({ name, define }) => {
      const tests: Parameters<Test>[] = [];
      define((...test) => void tests.push(test), threads);
      return { name, tests: tests.filter(([, , options = {}]) => threadCountsOf(options).includes(threads)) };
    });
    // Tests with a pool of their own come last, so that the shared pool starts only once.
    const groups = [false, true].flatMap((isOwn) =>
      cases.map(({ name, tests }) => ({
        name,
        tests: tests.filter(([, , options = {}]) => needsOwnPool(options) === isOwn),
      }))
    ).filter(({ tests }) => tests.length > 0);
    for (const group of groups) {
      describe(`${group.name}, ${threads} threads`, () => {
        for (const [title, run, options = {}] of group.tests) {
          it(title, { timeout: TIMEOUT_MS }, () => withTimeout(runTest(threads, run, options)));
        }
        if (group === groups.at(-1)) after(dropPool, { timeout: TIMEOUT_MS });
      });
    }
  }
}

async function runTest(threads: number, run: (g: Graph) => unknown, options: TestOptions): Promise<void> {
  const hasOwnPool = needsOwnPool(options);
  if (hasOwnPool || shared !== threads) {
    await dropPool();
    configure({ threads, memory: options.memory });
    startThreads();
  }
  // Until this test has passed, the pool is not fit for the next.
  shared = undefined;
  locked(() => forceBatchSize(options.batchSize ?? 0));
  const before = heapBytesInUse();
  await run(new Graph(options.graph));
  if (options.ownPool) return await dropPool();
  await closeAllGraphs();
  assertEquals(heapBytesInUse(), before, "The test left bytes in the shared heap");
  if (!hasOwnPool) shared = threads;
}

function dropPool(): Promise<void> {
  shared = undefined;
  return shutdown();
}

/** Not every runner enforces a test's `timeout` option. */
export function withTimeout<T>(work: Promise<T>, ms: number = TIMEOUT_MS - 1000): Promise<T> {
  let timer: ReturnType<typeof setTimeout>;
  const late = new Promise<never>((_, reject) =>
    timer = setTimeout(() => reject(new Error(`Not done in ${ms} ms`)), ms)
  );
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}
