/** An aborted call leaves a backlog from wherever it stands, and the rest keep their order. */

import { assertEquals } from "@std/assert";
import { FunctionNode, type Graph, makeEdge, PriorityQueueNode, QueueNode, serial, unlimited } from "@millrace/flow";
import { gated, SIDES } from "../graph/bodies.ts";
import { assertAborts, assertStats } from "../support/checks.ts";
import { gate, open, reaches } from "../support/gates.ts";
import { collect, range, sorted, statsOf } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { eventually } from "../support/waits.ts";

const COUNT = 60;
/** The ends, neighbours in both orders, and single ones. */
const ABORTED = [0, 59, 58, 20, 21, 22, 31, 30, 45, 1];

suite("A call that is aborted in a backlog", (test) => {
  for (const { side, on } of SIDES) {
    const entries: Record<string, (g: Graph) => QueueNode<number> | PriorityQueueNode<number> | undefined> = {
      "a node's inbox": () => undefined,
      "a queue": (g) => new QueueNode<number>(g),
      "a priority queue": (g) => new PriorityQueueNode<number>(g, { compare: (a, b) => b - a }),
    };
    for (const [where, entryIn] of Object.entries(entries)) {
      test(`is gone from ${where} before a ${side} body when its caller hears`, async (g) => {
        const [held, entry] = [gate(), entryIn(g)];
        const node = new FunctionNode(g, serial, on(gated), { data: held, policy: entry ? "rejecting" : "queueing" });
        if (entry) makeEdge(entry, node);
        const seen = collect(g, node);
        node.tryPut(-1);
        await reaches(held.entered);
        const controllers = range(COUNT).map(() => new AbortController());
        const calls = controllers.map(({ signal }, n) => g.call(entry ?? node, n, undefined, { signal }));
        for (const [count, n] of ABORTED.entries()) {
          controllers[n].abort();
          await assertAborts(calls[n]);
          assertStats(g, entry ?? node, { queued: COUNT - count - 1, cancelled: count + 1 });
        }
        open(held);
        await Promise.allSettled(calls);
        assertEquals(seen, [-1, ...range(COUNT).filter((n) => !ABORTED.includes(n))]);
      });
    }
  }

  test("fires its own signal alone, also when more abort at once than the log holds", async (g) => {
    const fired = new Set<number>();
    const { promise: released, resolve: release } = Promise.withResolvers<void>();
    const node = new FunctionNode(g, unlimited, (n: number, { signal }) => {
      signal.addEventListener("abort", () => fired.add(n));
      return released;
    });
    const [one, many] = [new AbortController(), new AbortController()];
    const signalOf = (n: number): AbortSignal | undefined => n === 7 ? one.signal : n >= 10 ? many.signal : undefined;
    const calls = Promise.allSettled(range(3000).map((n) => g.call(node, n, node, { signal: signalOf(n) })));
    await eventually(() => statsOf(g, node).running === 3000);
    one.abort();
    await eventually(() => fired.size > 0);
    assertEquals([...fired], [7]);
    many.abort();
    await eventually(() => fired.size > 1);
    assertEquals(sorted([...fired]), [7, ...range(3000).slice(10)]);
    release();
    await calls;
  }, { maxThreads: 1 });
});
