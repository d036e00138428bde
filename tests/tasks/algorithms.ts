/** Every way to split work behind one signature, and the modes in which each is tested. */

import { assertEquals } from "@std/assert";
import {
  flow,
  parallelFor,
  parallelForEach,
  parallelForRange,
  parallelMap,
  parallelPipeline,
  parallelReduce,
  parallelScan,
  range,
  run,
} from "@millrace/flow";
import { gate, open, reaches } from "../support/gates.ts";
import { type Test, TIMEOUT_MS, withTimeout } from "../support/harness.ts";
import { onBothSides, type Side } from "../support/sides.ts";
import { blocked } from "./bodies.ts";
import * as probes from "./probe.ts";
import { type Item, type Probe, probeOf, stalled } from "./probe.ts";

export interface Options {
  readonly ownerWorks?: boolean;
  readonly signal?: AbortSignal;
}

type Wrap = <F extends (...args: never[]) => unknown>(body: F) => F;

/** Visits each index of the probe once. */
export type Algorithm = (probe: Probe, options: Options, side?: Wrap) => Promise<unknown>;

export const plus = (a: number, b: number): number => a + b;
const asItIs: Wrap = (body) => body;

function* itemsOf(probe: Probe): Generator<Item> {
  for (let index = 0; index < probe.visits.length; index++) yield [index, probe];
}

export async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const seen: T[] = [];
  for await (const item of items) seen.push(item);
  return seen;
}

export const algorithms = {
  "parallelFor": (data, options, side = asItIs) =>
    parallelFor(0, data.visits.length, side(probes.atIndex), { ...options, data }),
  "parallelFor with a grain": (data, options, side = asItIs) =>
    parallelFor(0, data.visits.length, side(probes.atIndex), { ...options, data, grain: 4 }),
  "parallelForRange": (data, options, side = asItIs) =>
    parallelForRange(0, data.visits.length, side(probes.overRange), { ...options, data }),
  "parallelReduce": (data, options, side = asItIs) =>
    parallelReduce(0, data.visits.length, 0, side(probes.reduceRange), plus, { ...options, data }),
  "parallelReduce with a grain": (data, options, side = asItIs) =>
    parallelReduce(0, data.visits.length, 0, side(probes.reduceRange), plus, { ...options, data, grain: 1 }),
  "parallelScan": (data, options, side = asItIs) =>
    parallelScan(0, data.visits.length, 0, side(probes.scanRange), plus, { ...options, data }),
  "parallelForEach": (probe, options, side = asItIs) => parallelForEach(itemsOf(probe), side(probes.atItem), options),
  "parallelPipeline": (data, options, side = asItIs) =>
    all(parallelPipeline(range(0, data.visits.length), [{ body: side(probes.atStep), data }], options)),
  "parallelMap": (data, options, side = asItIs) =>
    parallelMap([...data.visits.keys()], side(probes.atStep), {
      ...options,
      data,
      concurrency: data.awaits ? Infinity : undefined,
    }),
  "flatMap": (data, options, side = asItIs) =>
    flow(range(0, data.visits.length), options).flatMap(side(probes.atStep), { data }).toArray(),
  "fold": (probe, options, side = asItIs) => flow(itemsOf(probe), options).fold(0, side(probes.addItem), plus),
} satisfies Record<string, Algorithm>;

/** Checks each case in turn. A failure says which it was. */
export async function forEachOf<T>(
  cases: Record<string, T>,
  check: (value: T, name: string) => unknown,
): Promise<void> {
  for (const [name, value] of Object.entries(cases)) {
    try {
      await check(value, name);
    } catch (cause) {
      throw new Error(`With ${name}: ${(cause as Error)?.message}`, { cause });
    }
  }
}

export function forEachAlgorithm(check: (algorithm: Algorithm, name: string) => unknown): Promise<void> {
  return forEachOf<Algorithm>(algorithms, check);
}

export function assertVisitedOnce({ visits }: Probe): void {
  assertEquals(visits.findIndex((count) => count !== 1), -1, "An index was not visited exactly once");
}

/** Checks that several bodies that await are under way at once. */
export async function assertOverlaps(start: (probe: Probe) => Promise<unknown>): Promise<void> {
  const probe = probeOf(24, { awaits: true });
  const job = start(probe);
  try {
    await withTimeout(reaches(probe.gate.inside, 4), TIMEOUT_MS / 3);
  } finally {
    open(probe.gate);
    await job;
  }
  assertVisitedOnce(probe);
}

/** Runs one set of tests with threaded bodies on the pool, again with an owner that works, and again with closures. */
export function inEveryMode(test: Test, define: (test: Test, side: Side, options: Options) => void): void {
  onBothSides(test, (test, side) => {
    if (side.isThreaded) withAndWithoutOwner(test, (test, options) => define(test, side, options));
    else define(test, side, {});
  });
}

export function withAndWithoutOwner(test: Test, define: (test: Test, options: Options) => void): void {
  define(test, { ownerWorks: false });
  define((title, run, options) => test(`${title}, if the owner works`, run, options), { ownerWorks: true });
}

/** Runs `work` while every pool thread is inside another caller's body. */
export async function whileThreadsAreHeld<T>(threads: number, work: () => Promise<T>): Promise<T> {
  const held = gate();
  const calls = Array.from({ length: threads }, () => run(blocked, held));
  try {
    await reaches(held.entered, threads);
    return await work();
  } finally {
    open(held);
    await Promise.all(calls);
  }
}

/** The most calls that stall on the owner during `work` with no timer firing in between. */
export async function mostCallsInOneTurn(work: () => Promise<unknown>): Promise<number> {
  let most = stalled.calls = 0;
  const look = (): void => {
    most = Math.max(most, stalled.calls);
    stalled.calls = 0;
  };
  const timer = setInterval(look, 1);
  try {
    await work();
  } finally {
    clearInterval(timer);
  }
  look();
  return most;
}
