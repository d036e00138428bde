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
} from "@millrace/flow";
import { counter, valueOf } from "../support/gates.ts";
import { suite } from "../support/harness.ts";
import { all, forEachOf, type Options, plus, whileThreadsAreHeld } from "./algorithms.ts";
import * as bodies from "./bodies.ts";
import { type Box, newBox } from "./bodies.ts";

type Job = (options: Options) => Promise<unknown>;

/** What a caller can tell of a value, its classes included. */
function describe(value: unknown): unknown {
  if (Object(value) !== value) return value;
  const { name, message, cause } = value as Error;
  const fields = Object.entries({ ...value as object, name, message, cause }).map((
    [key, field],
  ) => [key, describe(field)]);
  return { class: value!.constructor.name, ...Object.fromEntries(fields) };
}

async function boxAfter(use: (box: Box) => Promise<unknown>): Promise<unknown> {
  const box = newBox();
  return [await use(box), box];
}

/** Whether the result is the body's own object, and not a copy. */
async function isScratch(result: Promise<Box>): Promise<boolean> {
  return await result === bodies.reduceToBox();
}

const format = { format: () => 0 };
const left = <T>(value: T): T => value;

suite("An owner that works copies as the pool does:", (test, threads) => {
  const compare = (jobs: Record<string, Job>, status: string): Promise<void> =>
    forEachOf(jobs, async (job) => {
      const outcome = async (ownerWorks: boolean): Promise<[string, unknown]> => {
        const [settled] = await Promise.allSettled([(async () => await job({ ownerWorks }))()]);
        return [settled.status, describe(settled.status === "fulfilled" ? settled.value : settled.reason)];
      };
      // A body's first job is shared with the pool. Its second is known to be short, and is not.
      const onOwner = await whileThreadsAreHeld(threads, async () => [await outcome(true), await outcome(true)]);
      const onPool = await outcome(false);
      assertEquals(onPool[0], status);
      assertEquals(onOwner, [onPool, onPool]);
    });

  test("data", () =>
    compare({
      parallelFor: (options) => boxAfter((data) => parallelFor(0, 5, bodies.changeData, { ...options, data })),
      parallelMap: (options) => boxAfter((data) => parallelMap([1, 2], bodies.changeContext, { ...options, data })),
      parallelPipeline: (options) =>
        boxAfter((data) => all(parallelPipeline([1], [{ body: bodies.changeContext, data }], options))),
    }, "fulfilled"));

  test("items", () =>
    compare({
      "parallelMap": (options) => boxAfter((box) => parallelMap([box], bodies.changeItem, options)),
      "parallelForEach": (options) => boxAfter((box) => parallelForEach([box], bodies.changeItem, options)),
      "parallelPipeline": (options) => boxAfter((box) => all(parallelPipeline([box], [bodies.changeItem], options))),
      "an object that the source reuses": (options) =>
        parallelMap(
          function* () {
            for (const box = newBox(); box.n < 50; box.n++) yield box;
          },
          bodies.echo,
          options,
        ),
      "a feeder": async (options) => {
        const sum = counter();
        await parallelForEach([{ n: 1, sum }], bodies.feedChanged, options);
        return valueOf(sum);
      },
    }, "fulfilled"));

  test("results", () =>
    compare({
      map: (options) => parallelMap(range(0, 50), bodies.intoScratch, options),
      flatMap: (options) => flow(range(0, 20), options).flatMap(bodies.spreadScratch).toArray(),
      fold: (options) => isScratch(flow([1], options).fold(newBox(), bodies.reduceToBox, left)),
      parallelPipeline: (options) => all(parallelPipeline([1, 2, 3], [bodies.intoScratch, bodies.changeItem], options)),
      parallelReduce: (options) => isScratch(parallelReduce(0, 5, newBox(), bodies.reduceToBox, left, options)),
      parallelScan: (options) => isScratch(parallelScan(0, 5, newBox(), bodies.reduceToBox, left, options)),
    }, "fulfilled"));

  test("errors", () =>
    compare({
      parallelFor: (options) => parallelFor(0, 5, bodies.refuse, options),
      parallelForRange: (options) => parallelForRange(0, 5, bodies.refuse, options),
      parallelReduce: (options) => parallelReduce(0, 5, 0, bodies.refuse, plus, options),
      parallelScan: (options) => parallelScan(0, 5, 0, bodies.refuse, plus, options),
      parallelForEach: (options) => parallelForEach([1], bodies.refuse, options),
      parallelPipeline: (options) => all(parallelPipeline([1], [bodies.refuse], options)),
      parallelMap: (options) => parallelMap([1], bodies.refuse, options),
      retries: (options) => parallelMap([1], bodies.refuse, { ...options, retries: 1 }),
      onError: (options) =>
        parallelMap([newBox()], bodies.refuse, { ...options, onError: (error) => Promise.reject(error) }),
    }, "rejected"));

  test("it refuses what cannot be copied", () =>
    compare({
      "a loop's data": (options) => parallelFor(0, 5, bodies.square, { ...options, data: format }),
      "a scan's data": (options) => parallelScan(0, 1, 0, bodies.square, plus, { ...options, data: format }),
      "an identity": (options) => parallelReduce<unknown>(0, 5, format, bodies.square, left, options),
      "a step's data": (options) => parallelMap([1], bodies.square, { ...options, data: format }),
      "an item": (options) => parallelMap([format], bodies.echo, options),
      "an item of parallelForEach": (options) => parallelForEach([format], bodies.echo, options),
      "an item that a body adds": (options) => parallelForEach([1], bodies.feedUncopyable, options),
      "an instance of a class": (options) => parallelMap([new (class Point {})()], bodies.echo, options),
      "a result": (options) => parallelMap([3], bodies.uncopyable, options),
      "a piece's result": (options) => parallelReduce<unknown>(0, 5, 0, bodies.uncopyableSum, left, options),
      "an accumulator": (options) => flow([1], options).fold<unknown>(0, bodies.uncopyableSum, left),
    }, "rejected"));
});
