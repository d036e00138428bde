import { assert, assertRejects } from "@std/assert";
import {
  fileLines,
  flow,
  parallelFor,
  parallelForEach,
  parallelMap,
  parallelPipeline,
  parallelReduce,
  parallelScan,
  range,
} from "@millrace/flow";
import { withFolder } from "../flows/scratch.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import { all, forEachOf, withAndWithoutOwner } from "./algorithms.ts";
import * as bodies from "./bodies.ts";

type Case = readonly [job: () => Promise<unknown>, ...patterns: RegExp[]];

const NAMED = { name: "enrich" };
const [STEP, BODY, LINE, PATH] = [/"enrich"/, /bodies\.ts:\d+/, /input\.txt:4\b/, /format/];
const left = <T>(value: T): T => value;

/** Runs every case, so that one failure lists all the messages that say too little. */
async function assertMessages(cases: Record<string, Case>): Promise<void> {
  const wrong: string[] = [];
  await forEachOf(cases, async ([job, ...patterns], name) => {
    const { message } = await assertRejects(job) as Error;
    for (const pattern of patterns) if (!pattern.test(message)) wrong.push(`${name}: no ${pattern} in "${message}"`);
  });
  assert(wrong.length === 0, wrong.join("\n"));
}

/** The line that holds 3 is the fourth. */
function withLines(use: (lines: AsyncIterable<string>) => Promise<void>): Promise<void> {
  return withFolder((save) => use(fileLines(save("input.txt", "0\n1\n2\n3\n4\n5\n"))));
}

suite("The library's own error says where it arose", (test) => {
  withAndWithoutOwner(test, (test, options) => {
    const numbers = flow(range(0, 6), options);

    test("for an item that cannot be copied", () =>
      withLines((lines) => {
        const item = { format: () => 0 };
        return assertMessages({
          "a named step": [() => flow([item], options).map(bodies.echo, NAMED).toArray(), STEP, PATH],
          "a step": [() => parallelMap([item], bodies.echo, options), /"map1"|bodies\.ts:\d+/, PATH],
          "a line": [
            () => flow(lines, options).map((line) => bodies.uncopyable(line)).map(bodies.echo, NAMED).toArray(),
            STEP,
            LINE,
          ],
          "parallelForEach": [
            () => parallelForEach([item], bodies.echo, options),
            /parallelForEach|bodies\.ts:\d+/,
            PATH,
          ],
          "a feeder": [
            () => parallelForEach([1], bodies.feedUncopyable, options),
            /parallelForEach|bodies\.ts:\d+/,
            PATH,
          ],
        });
      }));

    test("for a result that cannot be copied", () =>
      withLines((lines) =>
        assertMessages({
          "a named step": [() => numbers.map(bodies.uncopyable, NAMED).toArray(), STEP, PATH],
          "a step": [() => numbers.map(bodies.uncopyable).toArray(), BODY, PATH],
          "a fused step": [() => numbers.map(bodies.echo).map(bodies.uncopyable, NAMED).toArray(), STEP, PATH],
          "retries": [() => numbers.map(bodies.uncopyable, { ...NAMED, retries: 1 }).toArray(), STEP, PATH],
          "onError": [
            () => numbers.map(bodies.uncopyable, { ...NAMED, onError: (error) => Promise.reject(error) }).toArray(),
            STEP,
            PATH,
          ],
          "flatMap": [() => numbers.flatMap(bodies.halfwayUncopyable, NAMED).toArray(), STEP],
          "a line": [() => flow(lines, options).map(bodies.uncopyable, NAMED).toArray(), STEP, LINE],
          "fold": [() => numbers.fold<unknown>(0, bodies.uncopyableSum, left), BODY, PATH],
          "parallelPipeline": [() => all(parallelPipeline([3], [bodies.uncopyable], options)), BODY, PATH],
          "parallelReduce": [() => parallelReduce<unknown>(0, 6, 0, bodies.uncopyableSum, left, options), BODY, PATH],
          "parallelScan": [() => parallelScan<unknown>(0, 6, 0, bodies.uncopyableSum, left, options), BODY, PATH],
        })
      ));
  });

  onBothSides(test, (test, side) => {
    test("for a timeout", () =>
      withLines((lines) => {
        const [hang, timeout] = [side(bodies.hang), 20];
        // Only the item that hangs is timed, so that no other can run out of time on a busy machine.
        const third = flow(lines).filter((line) => line === "3");
        return assertMessages({
          "a named step": [() => parallelMap([3], hang, { ...NAMED, timeout }), /timeout/, STEP],
          "a line": [() => third.forEach(hang, { ...NAMED, timeout }), /timeout/, STEP, LINE],
          "a step": [() => parallelMap([3], hang, { timeout }), /timeout/, side.isThreaded ? BODY : /map1|its body/],
          "parallelPipeline": [
            () => all(parallelPipeline([3], [{ body: hang, timeout }])),
            /timeout/,
            side.isThreaded ? BODY : /map1|stage|its body/,
          ],
        });
      }));
  });

  test("for a thread that has died", () =>
    withLines((lines) =>
      assertMessages({
        "fused steps": [() => flow([3]).map(bodies.echo).map(bodies.dieAt3, NAMED).toArray(), /died/, STEP],
        "a line": [() => flow(lines).forEach(bodies.dieAt3, { ...NAMED, timeout: 10_000 }), /died/, STEP, LINE],
        "parallelFor": [() => parallelFor(0, 6, bodies.dieAt3), /died/, BODY],
        "parallelForEach": [() => parallelForEach([3], bodies.dieAt3), /died/, BODY],
      })
    ), { minThreads: 1, maxThreads: 2, ownPool: true });
});
