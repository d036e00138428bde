import { Readable } from "node:stream";
import { assert, assertEquals, assertLessOrEqual, assertRejects, assertThrows } from "@std/assert";
import { FunctionNode, InputNode, makeEdge, NodeError, QueueNode, serial, type Source } from "@millrace/flow";
import { echo, gated, same, SIDES } from "../graph/bodies.ts";
import { assertStats, warningsOf } from "../support/checks.ts";
import { bump, counter, gate, open, reaches } from "../support/gates.ts";
import { collect, queueAfter, range, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { eventually, isPending } from "../support/waits.ts";

/** Counts from 0 to `count`, and records how it is used. */
class Numbers implements Iterable<number> {
  reads = 0;
  closes = 0;
  readonly #count: number;

  constructor(count: number) {
    this.#count = count;
  }

  [Symbol.iterator](): Iterator<number> {
    return {
      next: () => ({ done: this.reads >= this.#count, value: this.reads++ }),
      return: () => ({ done: true, value: this.closes++ }),
    };
  }
}

function streamOf(items: number[]): ReadableStream<number> {
  return new ReadableStream({
    start(controller): void {
      for (const item of items) controller.enqueue(item);
      controller.close();
    },
  });
}

async function* slowly(items: number[]): AsyncGenerator<number> {
  for (const item of items) yield await Promise.resolve(item);
}

const SOURCES: Record<string, (items: number[]) => Source<number>> = {
  "an array": (items) => items,
  "an iterator": (items) => items.values(),
  "an async generator": slowly,
  "a ReadableStream": streamOf,
  "a Node stream": (items) => Readable.from(items),
  "a function": (items) => () => slowly(items),
};

suite("InputNode", (test) => {
  for (const [kind, sourceOf] of Object.entries(SOURCES)) {
    test(`broadcasts ${kind} in order`, async (g) => {
      const input = new InputNode(g, sourceOf(range(300)));
      const node = new FunctionNode(g, serial, same, { capacity: 4 });
      makeEdge(input, node);
      const lists = [collect(g, input), collect(g, node)];
      input.activate();
      await g.waitForAll();
      assertEquals(lists, [range(300), range(300)]);
    });
  }

  test("reads nothing until it is active and has a successor, and remembers its end", async (g) => {
    const [inactive, lone] = [new Numbers(3), new Numbers(3)];
    const [first, second] = [new InputNode(g, inactive), new InputNode(g, lone)];
    queueAfter(g, first);
    assertEquals(first.tryGet(), undefined);
    second.activate();
    await g.waitForAll();
    assertEquals([inactive.reads, lone.reads], [0, 0]);

    const seen = collect(g, second);
    await g.waitForAll();
    second.activate();
    const late = collect(g, second);
    second.tryGet();
    await g.waitForAll();
    assertEquals([seen, late, lone.reads], [range(3), [], 4]);
  });

  test("produces an item after a get that found none, for a later get or a reservation", async (g) => {
    const numbers = new Numbers(9);
    const input = new InputNode(g, numbers);
    input.activate();
    assertEquals([input.tryReserve(), input.tryGet()], [undefined, undefined]);
    await g.waitForAll();
    assertEquals([input.tryReserve(), input.tryGet(), numbers.reads], [{ value: 0 }, undefined, 1]);
    input.tryRelease();
    assertEquals(input.tryReserve(), { value: 0 });
    const seen = collect(g, input);
    await g.waitForAll();
    assertEquals([seen, numbers.reads], [[], 1]);
    input.tryConsume();
    await g.waitForAll();
    assertEquals(seen, range(9).slice(1));
  });

  for (const { side, on } of SIDES) {
    test(`runs one item ahead of a rejecting ${side} node, and loses none`, async (g) => {
      const held = gate();
      const numbers = new Numbers(200);
      const input = new InputNode(g, numbers);
      const node = new FunctionNode(g, serial, on(gated), { data: held, policy: "rejecting" });
      makeEdge(input, node);
      const seen = collect(g, node);
      input.activate();
      await reaches(held.entered);
      assert(await isPending(g.waitForAll()));
      assertLessOrEqual(numbers.reads, 2);
      open(held);
      await g.waitForAll();
      assertEquals(seen, range(200));
    });
  }

  test("reads nothing while a successor is full", async (g) => {
    const numbers = new Numbers(50);
    const input = new InputNode(g, numbers);
    const full = new QueueNode<number>(g, { capacity: 3 });
    makeEdge(input, full);
    input.activate();
    assert(await isPending(g.waitForAll()));
    assertEquals(numbers.reads, 3);
    const taken = [];
    for await (const n of full) taken.push(n);
    assertEquals(taken, range(50));
  });

  test("copies each item for a threaded body before it reads the next", async (g) => {
    const input = new InputNode<unknown>(g, function* () {
      for (const reused = { n: 0 }; reused.n < 3; reused.n++) yield reused;
    });
    const node = new FunctionNode(g, serial, echo);
    makeEdge(input, node);
    const seen = collect(g, node);
    input.activate();
    await g.waitForAll();
    assertEquals(seen, [{ n: 0 }, { n: 1 }, { n: 2 }]);
  });

  test("lets timers run beside an endless source, which a cancellation closes once", async (g) => {
    const numbers = new Numbers(Infinity);
    const input = new InputNode(g, numbers);
    makeEdge(input, new FunctionNode(g, serial, () => {}));
    input.activate();
    await eventually(() => numbers.reads > 0);
    setTimeout(() => g.cancel(), 0);
    await g.waitForAll();
    await g.reset();
    assertEquals(numbers.closes, 1);
  });

  test("does not wait for a read under way when it is cancelled, and cancels the stream", async (g) => {
    let cancelled = false;
    const input = new InputNode(g, new ReadableStream<number>({ cancel: () => void (cancelled = true) }));
    queueAfter(g, input);
    input.activate();
    const wait = g.waitForAll();
    assert(await isPending(wait));
    g.cancel();
    await wait;
    await eventually(() => cancelled);
    assertStats(g, input, { running: 0 });
  });

  test("fails the graph when its source throws, after the items before that", async (g) => {
    const input = new InputNode(g, async function* () {
      yield* [1, 2];
      throw new Error("Torn");
    }, { name: "read" });
    const results = queueAfter(g, input);
    input.activate();
    await assertRejects(() => g.waitForAll(), NodeError, '"read" failed: Torn');
    assertEquals(takeAll(results), [1, 2]);
  });

  test("fails the graph on an item that cannot be copied, and closes its source", async (g) => {
    let closed = false;
    const input = new InputNode<unknown>(g, function* () {
      try {
        yield { run: () => 0 };
      } finally {
        closed = true;
      }
    }, { name: "read" });
    makeEdge(input, new FunctionNode(g, serial, echo));
    input.activate();
    const error = await assertRejects(() => g.waitForAll(), NodeError, "run");
    assertEquals([error.node, closed], ["read", true]);
  });

  test("is inactive after a reset, and starts again only if bodies were restored", async (g) => {
    const input = new InputNode(g, () => range(2));
    const seen = collect(g, input);
    const lengths = [];
    for (const bodies of [true, false, true]) {
      await g.reset({ bodies });
      await g.waitForAll();
      lengths.push(seen.length);
      input.activate();
      await g.waitForAll();
    }
    assertEquals([lengths, seen], [[0, 2, 2], [0, 1, 0, 1]]);
  });

  test("has a clone that is inactive and reads from the start", async (g) => {
    const input = new InputNode(g, () => range(2));
    const seen = collect(g, input);
    input.activate();
    const clone = input.clone();
    const cloned = collect(g, clone);
    await g.waitForAll();
    assertEquals(cloned, []);
    clone.activate();
    await g.waitForAll();
    assertEquals([seen, cloned], [[0, 1], [0, 1]]);
  });

  test("asks for a function when a spent source is to be cloned or restarted", async (g) => {
    const input = new InputNode(g, range(2).values(), { name: "once" });
    queueAfter(g, input);
    input.activate();
    await g.waitForAll();
    await g.reset({ bodies: true });
    for (const use of [() => input.clone(), () => input.activate()]) assertThrows(use, TypeError, "pass a function");
  });

  test("closes with its graph a source that was activated and never read, and no other", async (g) => {
    const [activated, inactive] = [new Numbers(1), new Numbers(1)];
    new InputNode(g, activated).activate();
    new InputNode(g, inactive);
    await g.close();
    assertEquals([activated.reads, activated.closes, inactive.closes], [0, 1, 0]);
  });

  test("unlocks a stream that has ended, failed or been cancelled", async (g) => {
    const endless = new ReadableStream<number>();
    const broken = new ReadableStream<number>({ pull: (controller) => controller.error(new Error("broken")) });
    const streams = [streamOf([1]), broken, endless];
    const inputs = streams.map((stream) => new InputNode(g, stream, { onError() {} }));
    const [seen] = inputs.map((input) => collect(g, input));
    for (const input of inputs) input.activate();
    await eventually(() => seen.length === 1 && endless.locked && !streams[0].locked && !broken.locked);
    g.cancel();
    await g.waitForAll();
    assertEquals(streams.map(({ locked }) => locked), [false, false, false]);
  });

  test("has a signal that aborts when its source is closed, and is new after a reset", async (g) => {
    const phases = counter();
    async function* subscribe(signal: AbortSignal): AsyncGenerator<never> {
      try {
        bump(phases);
        yield await new Promise<never>((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
      } finally {
        bump(phases);
      }
    }
    const input: InputNode<never> = new InputNode(g, () => subscribe(input.signal));
    queueAfter(g, input);
    for (const [round, end] of [() => g.reset({ bodies: true }), () => (g.cancel(), g.close())].entries()) {
      const { signal } = input;
      input.activate();
      await reaches(phases, 2 * round + 1);
      assertEquals(signal.aborted, false);
      assertEquals(await warningsOf(() => end().then(() => reaches(phases, 2 * round + 2))), []);
      assertEquals(signal.aborted, true);
    }
  });
});
