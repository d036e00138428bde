import { assert, assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import { fileLines, flow, range, run } from "@millrace/flow";
import { assertAborts } from "../support/checks.ts";
import { bump, counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { suite } from "../support/harness.ts";
import * as bodies from "./bodies.ts";
import { withFolder } from "./scratch.ts";

const reason = new Error("Enough");
const turn = (): Promise<void> => new Promise((resolve) => setTimeout(resolve));

suite("A flow at awkward moments", (test) => {
  test("starts no item of a serial step after the one that failed", async () => {
    let last = 0;
    // Items that turn slow have the rest of their part handed back, and cut into pieces.
    const slowly = (n: number): number => {
      last = n;
      for (const end = performance.now() + 8; n >= 3000 && performance.now() < end;);
      if (n === 3010) throw reason;
      return n;
    };
    // The step after it is still busy with earlier results when it fails.
    const steps = flow(range(0, 9000)).map((n) => Promise.resolve(slowly(n)));
    await assertRejects(() => steps.forEach((n) => n >= 3000 && turn().then(turn)), Error, "Enough");
    assertEquals(last, 3010);
  });

  test("rejects, rather than ends, when its own handler aborts it at the last item", async () => {
    const controller = new AbortController();
    const steps = flow([0], { signal: controller.signal })
      .map(bodies.failAt, { data: [0], onError: () => controller.abort(reason) });
    assertStrictEquals(await assertRejects(() => steps[Symbol.asyncIterator]().next()), reason);
  });

  test("ends a fold while the thread that held its accumulator is in another job's body", async () => {
    const [entered, released, added] = [counter(), counter(), Promise.withResolvers<void>()];
    let blocking: Promise<void> | undefined;
    async function* items(): AsyncGenerator<number> {
      yield 7;
      await added.promise;
      blocking = run(bodies.blockFor, [entered, released]);
      await reaches(entered);
    }
    const onProgress = ({ done }: { done: number }): unknown => done === 1 && added.resolve();
    assertEquals(await flow(items, { onProgress }).fold(0, bodies.add, (a, b) => a + b), 7);
    bump(released);
    await blocking;
  }, { minThreads: 1, maxThreads: 1 });

  test("lets lines overtake a slow one if it is unordered", () =>
    withFolder(async (save) => {
      const held = gate();
      const numbers = flow(fileLines(save("few", "0\n1\n")), { ordered: false }).map(bodies.parse)
        .map(bodies.holdFirst as (n: unknown) => number, { data: held });
      const seen: number[] = [];
      for await (const n of numbers) if (seen.push(n) === 1) open(held);
      assertEquals(seen, [1, 0]);
    }));
});

suite("A closure's flatMap", (test) => {
  test("makes no iterable that it does not read and close", async () => {
    const [made, closed] = [counter(), counter()];
    const streamOf = (n: number): ReadableStream<number> => {
      bump(made);
      return new ReadableStream({ pull: (controller) => controller.enqueue(n), cancel: () => void bump(closed) });
    };
    for (const body of [streamOf, (n: number) => Promise.resolve(streamOf(n))]) {
      assertEquals(await flow(range(0, 100)).flatMap(body).take(3).toArray(), [0, 0, 0]);
    }
    assertEquals([valueOf(made), valueOf(closed)], [2, 2]);
  });

  test("closes an iterable that comes after the flow has stopped", async () => {
    const controller = new AbortController();
    const closed = counter();
    const steps = flow([1], { signal: controller.signal }).flatMap(async () => {
      await controller.abort();
      return new ReadableStream({ cancel: () => void bump(closed) });
    });
    await assertAborts(steps.toArray());
    await reaches(closed);
  });

  test("keeps its context while a generator runs", async () => {
    let signal: AbortSignal | undefined;
    const steps = flow([1]).flatMap(function* (n, context) {
      signal = context.signal;
      yield* [n, n];
      context.cancel();
      yield n;
    });
    assertEquals(await steps.take(1).toArray(), [1]);
    assert(signal?.aborted);
    await assertAborts(steps.toArray());
  });

  test("adds the file and line to what a generator throws", () =>
    withFolder(async (save) => {
      const path = save("bad", "1\n2\n{\n4\n");
      const steps = flow(fileLines(path)).flatMap(function* (line) {
        yield JSON.parse(line);
      });
      await assertRejects(() => steps.toArray(), SyntaxError, `${path}:3)`);
    }));

  test("comes to its end through a take and a batch", async () => {
    assertEquals(await flow([1, 2]).flatMap((n) => [n, n]).take(9).batch(3).toArray(), [[1, 1, 2], [2]]);
  });
});
