import process from "node:process";
import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import { type Flow, flow, type NodeError, range } from "@millrace/flow";
import { sorted } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { plus } from "./algorithms.ts";
import { add } from "./bodies.ts";
import * as bodies from "./random_bodies.ts";

const SEED = Number(process.env.MILLRACE_TEST_SEED ?? 1);
const RUNS = 3 * Number(process.env.MILLRACE_TEST_GRAPHS ?? 20);

const SOURCES = {
  range: (count: number) => range(0, count),
  array: (count: number) => [...range(0, count)],
  *generator(count: number) {
    yield* range(0, count);
  },
  async *asyncGenerator(count: number) {
    yield* range(0, count);
  },
  stream(count: number) {
    let next = 0;
    return new ReadableStream<number>({ pull: (stream) => next < count ? stream.enqueue(next++) : stream.close() });
  },
};

const steps = fc.record({
  kind: fc.constantFrom("map", "map", "filter", "flatMap", "flatMap", "batch", "take"),
  size: fc.integer({ min: 1, max: 60 }),
  isThreaded: fc.constantFrom(true, true, false),
  skips: fc.boolean(),
  limits: fc.constantFrom({}, {}, {}, {}, { retries: 1 }, { timeout: 10_000 }, { concurrency: 1 }, { concurrency: 3 }),
  salt: fc.nat(1000),
  awaits: fc.constantFrom(0, 0, 1, 7),
  stalls: fc.constantFrom(0, 0, 100),
  fails: fc.constantFrom(0, 0, 0, 9, 150),
});

const plans = fc.record({
  source: fc.constantFrom(...Object.keys(SOURCES) as (keyof typeof SOURCES)[]),
  count: fc.constantFrom(0, 1, 7, 60, 60, 300, 300),
  steps: fc.array(steps, { minLength: 1, maxLength: 4 }),
  ordered: fc.boolean(),
  ownerWorks: fc.boolean(),
  ending: fc.constantFrom("iterate", "toArray", "toStream", "fold"),
});

type Step = typeof steps extends fc.Arbitrary<infer T> ? T : never;
type Plan = typeof plans extends fc.Arbitrary<infer T> ? T : never;

interface Outcome {
  readonly items: number[];
  readonly skipped: number[];
  error?: string;
}

function habitsOf({ salt, awaits, stalls, fails, skips }: Step): bodies.Habits {
  return { salt, awaits, stalls, fails, failsLate: skips };
}

function* plainStep(items: Iterable<number>, step: Step, skipped: number[]): Generator<number> {
  const [{ kind, size, skips }, habits] = [step, habitsOf(step)];
  if (kind === "batch") return yield* plainBatches(items, size);
  let count = 0;
  for (const n of items) {
    let values = [n];
    try {
      if (kind === "map") values = [bodies.plain.map(n, habits)];
      if (kind === "filter" && !bodies.plain.filter(n, habits)) values = [];
      if (kind === "flatMap") values = [...bodies.plain.flatMap(n, habits)];
    } catch (error) {
      if (!skips) throw error;
      skipped.push(n);
      continue;
    }
    yield* values;
    if (kind === "take" && ++count === size) return;
  }
}

/** The sum of each batch. The items before a failure still come out. */
function* plainBatches(items: Iterable<number>, size: number): Generator<number> {
  const batch: number[] = [];
  try {
    for (const n of items) if (batch.push(n) === size) yield batch.splice(0).reduce(plus);
  } finally {
    if (batch.length > 0) yield batch.reduce(plus);
  }
}

function flowStep(items: Flow<number>, step: Step, skipped: number[]): Flow<number> {
  const { kind, size, isThreaded, skips, limits } = step;
  if (kind === "take") return items.take(size);
  if (kind === "batch") return items.batch(size).map((batch) => batch.reduce(plus));
  const onError = skips ? ({ input }: NodeError<number>) => skipped.push(input!) : undefined;
  const body = bodies[kind] as (n: number, context: never) => unknown;
  const placed = isThreaded ? body : (n: number, context: never) => body(n, context);
  return (items[kind] as Flow<number>["map"])(placed as never, { ...limits, onError, data: habitsOf(step) });
}

async function outcomeOf(read: (outcome: Outcome) => unknown): Promise<Outcome> {
  const outcome: Outcome = { items: [], skipped: [] };
  try {
    await read(outcome);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    outcome.error = error.message;
  }
  return outcome;
}

async function compare({ source, count, ordered, ownerWorks, ending, ...plan }: Plan): Promise<void> {
  // What these two give depends on the order.
  const steps = plan.steps.filter(({ kind }) => ordered || (kind !== "batch" && kind !== "take"));
  const expected = await outcomeOf(({ items, skipped }) => {
    for (const n of steps.reduce((items: Iterable<number>, step) => plainStep(items, step, skipped), range(0, count))) {
      items.push(n);
    }
  });
  const actual = await outcomeOf(async ({ items, skipped }) => {
    const results = steps.reduce(
      (items, step) => flowStep(items, step, skipped),
      flow<number>(SOURCES[source](count), { ordered, ownerWorks }),
    );
    if (ending === "fold") items.push(await results.fold(0, add, plus));
    else if (ending === "toArray") items.push(...await results.toArray());
    else for await (const n of ending === "iterate" ? results : results.toStream()) items.push(n);
  });

  if (ordered) assertEquals(actual.error, expected.error);
  else assertEquals(actual.error === undefined, expected.error === undefined);
  if (expected.error !== undefined) {
    if (ordered && (ending === "iterate" || ending === "toStream")) assertEquals(actual.items, expected.items);
    return;
  }
  if (ending === "fold") assertEquals(actual.items, [expected.items.reduce(plus, 0)]);
  else assertEquals(ordered ? actual.items : sorted(actual.items), ordered ? expected.items : sorted(expected.items));
  // The steps before a take may have read further than was needed.
  if (steps.some(({ kind }) => kind === "take")) assert(expected.skipped.every((n) => actual.skipped.includes(n)));
  else assertEquals(sorted(actual.skipped), sorted(expected.skipped));
}

suite("A random flow", (test) => {
  test("gives what a plain loop gives", () =>
    fc.assert(fc.asyncProperty(plans, compare), {
      seed: SEED,
      numRuns: RUNS,
      endOnFailure: true,
      includeErrorInReport: true,
    }));
});
