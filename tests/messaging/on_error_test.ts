import { assert, assertEquals, assertFalse, assertInstanceOf, assertStrictEquals, assertThrows } from "@std/assert";
import {
  AsyncNode,
  ContinueNode,
  currentThreadIndex,
  FunctionNode,
  Graph,
  InputNode,
  JoinNode,
  LimiterNode,
  makeEdge,
  MultifunctionNode,
  NodeError,
  ResourceLimitedNode,
  ResourceLimiter,
  SequencerNode,
  serial,
  SplitNode,
  unlimited,
} from "@millrace/flow";
import { nodeErrorOf } from "../support/checks.ts";
import { chain, collect, queueInto, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { failIfOdd } from "./bodies.ts";

function forgivingGraph(): { g: Graph; errors: NodeError[] } {
  const errors: NodeError[] = [];
  return { g: new Graph({ onError: (error) => errors.push(error) }), errors };
}

function evens(count: number): number[] {
  return range(count).map((n) => 2 * n);
}

suite("onError", (test) => {
  test("gets a NodeError on the owner, before the wait ends, while the graph carries on", async (g) => {
    const heard: [NodeError, number][] = [];
    const onError = (error: NodeError) => heard.push([error, currentThreadIndex()]);
    const check = new FunctionNode(g, serial, failIfOdd, { name: "check", onError });
    const seen = collect(g, check);
    range(3).forEach(check.tryPut);
    await g.waitForAll();
    const [[error, thread], ...more] = heard;
    assertInstanceOf(error, NodeError);
    assertInstanceOf(error.cause, RangeError);
    assertEquals([error.node, error.input, error.cause.message, thread, more], ["check", 1, "1 is odd", 0, []]);
    assertEquals(seen, [0, 2]);
    assertFalse(g.isCancelled || g.exceptionThrown);
  });

  for (const policy of ["queueing", "rejecting", "lightweight"] as const) {
    test(`hears once of each failure among thousands, in a ${policy} node`, async () => {
      const { g, errors } = forgivingGraph();
      const check = new FunctionNode(g, 2, failIfOdd, { policy });
      const seen = collect(g, check);
      // The first half warms the node up, so that the failures come inside batches.
      queueInto(g, check, [...evens(2000), ...range(2000).map((n) => 4000 + n)]);
      await g.waitForAll();
      assertEquals(sorted(seen), evens(3000));
      assertEquals(sorted(errors.map(({ input }) => input as number)), evens(1000).map((n) => 4001 + n));
      const { received, completed, failed } = statsOf(g, check);
      assertEquals([received, completed, failed], [4000, 3000, 1000]);
    });
  }

  test("of the graph is the default for every kind that can fail", async () => {
    const { g, errors } = forgivingGraph();
    const fail = (): never => {
      throw new Error("No");
    };
    const nodes = [
      new FunctionNode(g, serial, () => Promise.reject(new Error("No"))),
      new MultifunctionNode(g, serial, fail),
      new AsyncNode(g, serial, fail),
      new ResourceLimitedNode(g, serial, [new ResourceLimiter([0])], fail),
      new ContinueNode(g, fail),
      new SequencerNode<unknown>(g, fail),
      new JoinNode<[unknown]>(g, { keys: [fail] }),
      new SplitNode(g, { outputs: 2 }),
    ];
    for (const node of nodes) queueInto<unknown>(g, node as never, [1, 2]);
    const source = new InputNode(g, { [Symbol.iterator]: () => ({ next: fail }) });
    collect(g, source);
    source.activate();
    await g.waitForAll();
    assertEquals(errors.map(({ node }) => node).sort(), [...nodes, ...nodes, source].map(({ name }) => name).sort());
  });

  test("of a node replaces the graph's, and may be cancel", async () => {
    const { g, errors } = forgivingGraph();
    const own: NodeError[] = [];
    new FunctionNode(g, serial, failIfOdd, { onError: (error) => own.push(error) }).tryPut(1);
    await g.waitForAll();
    new FunctionNode(g, serial, failIfOdd, { onError: "cancel" }).tryPut(3);
    await nodeErrorOf(g.waitForAll(), "3 is odd");
    assertEquals([own.length, errors], [1, []]);
  });

  test("may put the message again, which the wait includes", async (g) => {
    const check: FunctionNode<number, number> = new FunctionNode(g, unlimited, failIfOdd, {
      onError: ({ input }) => check.tryPut(input as number * 100),
    });
    const seen = collect(g, check);
    range(4).forEach(check.tryPut);
    await g.waitForAll();
    assertEquals(sorted(seen), [0, 2, 100, 300]);
  });

  test("hears only of the last attempt", async () => {
    const { g, errors } = forgivingGraph();
    let attempts = 0;
    new FunctionNode(g, serial, () => Promise.reject(++attempts), { retries: 2 }).tryPut(null);
    await g.waitForAll();
    assertEquals(errors.map(({ cause }) => cause), [3]);
  });

  test("fails the graph by throwing", async (g) => {
    let rethrown: NodeError | undefined;
    new FunctionNode(g, serial, failIfOdd, {
      onError(error) {
        throw rethrown = error;
      },
    }).tryPut(1);
    assertStrictEquals(await nodeErrorOf(g.waitForAll()), rethrown);
    assert(g.exceptionThrown);
  });

  test("fails the graph by rejecting, also when that message was the last", async (g) => {
    new FunctionNode(g, serial, failIfOdd, { onError: () => Promise.reject(new Error("The log is full")) }).tryPut(1);
    await nodeErrorOf(g.waitForAll(), "The log is full");
  });

  test("may cancel the graph, whose wait then resolves", async (g) => {
    new FunctionNode(g, serial, failIfOdd, { onError: () => g.cancel() }).tryPut(1);
    await g.waitForAll();
    assertEquals([g.isCancelled, g.exceptionThrown], [true, false]);
  });

  test("frees the room that a failed message took, and its position in an ordered node", async () => {
    const { g, errors } = forgivingGraph();
    const source = new InputNode(g, range(400));
    const check = new FunctionNode(g, unlimited, failIfOdd, { ordered: true, capacity: 2 });
    makeEdge(source, check);
    const seen = collect(g, check);
    source.activate();
    await g.waitForAll();
    assertEquals([seen, errors.length], [evens(200), 200]);
  });

  test("repairs neither a sequencer's gap nor a limiter's count", async () => {
    const { g } = forgivingGraph();
    const limiter = new LimiterNode<number>(g, 2);
    const check = new FunctionNode(g, serial, failIfOdd);
    const inOrder = new SequencerNode(g, (n: number) => n);
    chain(limiter, check, limiter.decrementer);
    makeEdge(check, inOrder);
    const waiting = queueInto(g, limiter, range(6));
    await g.waitForAll();
    assertEquals([takeAll(inOrder), takeAll(waiting)], [[0], [4, 5]]);
  });

  test("must be cancel or a function", (g) => {
    assertThrows(() => new Graph({ onError: "ignore" as never }), Error, "onError");
    assertThrows(() => new FunctionNode(g, serial, failIfOdd, { onError: null as never }), Error, "onError");
  });
});
