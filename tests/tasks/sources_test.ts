import { createInterface } from "node:readline";
import { PassThrough } from "node:stream";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { flow, parallelForEach, parallelMap, parallelPipeline, range } from "@millrace/flow";
import { suite } from "../support/harness.ts";
import { runScript } from "../support/run.ts";
import { eventually } from "../support/waits.ts";
import { all, forEachOf, inEveryMode, type Options, plus } from "./algorithms.ts";
import * as bodies from "./bodies.ts";

type Numbers = Iterable<number> | AsyncIterable<number> | ReadableStream<number>;

/** An endless source, and how often it has been opened and closed. */
interface Watched {
  readonly items: Numbers;
  opened(): number;
  closed(): number;
}

function watchedIterable(key: symbol, answer: (result: IteratorResult<number>) => unknown): Watched {
  let [opened, closed] = [0, 0];
  const iterator = { next: () => answer({ value: 3 }), return: () => (closed++, answer({ done: true, value: 0 })) };
  return { items: { [key]: () => (opened++, iterator) } as never, opened: () => opened, closed: () => closed };
}

const SOURCES: Record<string, () => Watched> = {
  "an iterable": () => watchedIterable(Symbol.iterator, (result) => result),
  "an async iterable": () => watchedIterable(Symbol.asyncIterator, (result) => Promise.resolve(result)),
  "a stream": () => {
    let closed = 0;
    const items = new ReadableStream<number>({ pull: (stream) => stream.enqueue(3), cancel: () => void closed++ });
    return { items, opened: () => Number(items.locked), closed: () => closed };
  },
};

type Call = "next" | "return" | "throw";

/** Makes all the calls at once, and gives their answers in the order in which they came. */
async function answersTo(calls: readonly Call[], iterator: AsyncIterator<number>): Promise<unknown[]> {
  const answers: unknown[] = [];
  await Promise.all(calls.map((call, index) =>
    iterator[call]!(...call === "throw" ? [new Error("Thrown")] : []).then(
      ({ done, value }) => answers.push([index, done, value]),
      ({ message }) => answers.push([index, message]),
    )
  ));
  await iterator.return!();
  return answers;
}

suite("A job's source", (test, threads) => {
  inEveryMode(test, (test, side, mode) => {
    const readersWith = (
      body: (n: number) => number,
    ): Record<string, (items: Numbers, options: Options) => Promise<unknown>> => ({
      "toArray": (items, options) => flow(items, options).map(body).toArray(),
      "forEach": (items, options) => flow(items, options).forEach(body),
      "fold": (items, options) => flow(items, options).map(body).fold(0, side(bodies.add), plus),
      "for await": (items, options) => all(flow(items, options).map(body)),
      "several steps": (items, options) =>
        flow(items, options).flatMap((n) => [n]).take(99).map(body).batch(2).toArray(),
      "parallelMap": (items, options) => parallelMap(items, body, options),
      "parallelForEach": (items, options) => parallelForEach(items, body, options),
      "parallelPipeline": (items, options) => all(parallelPipeline(items, [body], options)),
    });
    const forEachPair = (
      body: (n: number) => number,
      check: (read: (options?: Options) => Promise<unknown>, source: Watched) => Promise<unknown>,
    ): Promise<void> =>
      forEachOf(readersWith(side(body)), (read) =>
        forEachOf(SOURCES, async (make) => {
          const source = make();
          await check((options) => read(source.items, { ...mode, ...options }), source);
          assertEquals(source.closed(), 1, `The source was closed ${source.closed()} times`);
        }));

    test("is opened by the call that reads it, and closed by an abort", () =>
      forEachPair(bodies.square, async (read, source) => {
        const controller = new AbortController();
        const job = read({ signal: controller.signal });
        const opened = source.opened() + source.closed();
        controller.abort();
        await job.catch(() => {});
        assert(opened > 0, "The source was not opened at once");
      }));

    test("is closed by a failure", () =>
      forEachPair(bodies.refuse, (read) => assertRejects(read, RangeError, "Refused")));

    test("is closed unread if the signal has aborted already", () =>
      forEachPair(bodies.square, (read) => assertRejects(() => read({ signal: AbortSignal.abort() }), DOMException)));

    test("is closed unread by return, throw, take(0) and a cancelled stream", () => {
      const squares = (items: Numbers) => flow(items, mode).map(side(bodies.square));
      const pipeline = (items: Numbers) => parallelPipeline(items, [side(bodies.square)], mode);
      return forEachOf<(items: Numbers) => Promise<unknown>>({
        "a flow's return": (items) => squares(items)[Symbol.asyncIterator]().return!(),
        "a flow's throw": (items) => assertRejects(() => squares(items)[Symbol.asyncIterator]().throw!(new Error())),
        "a pipeline's return": (items) => pipeline(items).return(),
        "a pipeline's throw": (items) => assertRejects(() => pipeline(items).throw(new Error())),
        "take(0) last": (items) => squares(items).take(0).toArray(),
        "take(0) first": (items) => flow(items, mode).take(0).forEach(side(bodies.refuse)),
        "a cancelled stream": (items) => squares(items).toStream().cancel(),
      }, (end) =>
        forEachOf(SOURCES, async (make) => {
          const source = make();
          await end(source.items);
          assertEquals(source.closed(), 1);
        }));
    });

    test("loses no line of a readline interface, which starts by itself", () =>
      forEachOf<(lines: AsyncIterable<string>) => Promise<string[]>>({
        parallelMap: (lines) => parallelMap(lines, side(bodies.echo<string>), mode),
        flow: (lines) => all(flow(lines, mode).map(side(bodies.echo<string>))),
        parallelPipeline: (lines) => all(parallelPipeline(lines, [side(bodies.echo<string>)], mode)),
      }, async (read) => {
        const input = new PassThrough();
        const lines = read(createInterface({ input }));
        input.end("mill\nrace\nwheel\n");
        assertEquals(await lines, ["mill", "race", "wheel"]);
      }));

    test("is read through an iterator that answers overlapping calls as an async generator does", async () => {
      const kinds: Call[] = ["next", "return", "throw"];
      const scripts = kinds.flatMap((a) => kinds.flatMap((b) => kinds.map((c): Call[] => [a, b, c, "next"])));
      scripts.push(Array(6).fill("next"), ["next", "next", "next", "next", "return", "next"]);
      for (const fails of [false, true]) {
        const items = async function* (): AsyncGenerator<number> {
          yield* range(1, 3);
          if (fails) throw new Error("The source failed");
        };
        await forEachOf(Object.fromEntries(scripts.map((calls) => [calls.join(), calls])), async (calls) => {
          const [expected, echo] = [await answersTo(calls, items()), side(bodies.echoLater<number>)];
          assertEquals(await answersTo(calls, flow(items, mode).map(echo)[Symbol.asyncIterator]()), expected);
          assertEquals(await answersTo(calls, parallelPipeline(items, [echo], mode)), expected);
        });
      }
    });
  });

  test("is read through an iterator whose return gives back its argument, as an async generator's does", async () => {
    for (const items of [flow([1, 2]).map(bodies.square), parallelPipeline([1, 2], [bodies.square])]) {
      const iterator: AsyncIterator<number, unknown> = items[Symbol.asyncIterator]();
      await iterator.next();
      assertEquals(await iterator.return!("early"), { done: true, value: "early" });
    }
  });

  test("is destroyed unread if it is a Node stream", async () => {
    const input = new PassThrough();
    await assertRejects(() => parallelMap(input, bodies.echo, { signal: AbortSignal.abort() }), DOMException);
    await eventually(() => input.destroyed);
  });

  test("is closed once its dropped iterator is collected, which keeps no process alive meanwhile", async () => {
    const outcome = await runScript(new URL("dropped_iterators.ts", import.meta.url), [`${threads}`], {
      timeoutMs: 10_000,
    });
    assertEquals(outcome, { code: 0, stdout: "collected\ndropped\n", stderr: "" });
  }, { maxThreads: 2 });
});
