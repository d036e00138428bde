import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import {
  BroadcastNode,
  FunctionNode,
  Graph,
  JoinNode,
  makeEdge,
  MultifunctionNode,
  NodeError,
  QueueNode,
  serial,
  SplitNode,
  unlimited,
} from "@millrace/flow";
import { coreOf } from "../../src/owner/graph.ts";
import { vertexOf } from "../../src/owner/node.ts";
import { Call, GraphRecord, Graphs, Node } from "../../src/engine/records.ts";
import { ATTACHMENTS, GRAPHS } from "../../src/memory/areas.ts";
import { members } from "../../src/memory/chain.ts";
import { locked } from "../../src/memory/lock.ts";
import { wide, Word } from "../../src/memory/struct.ts";
import { bump, counter } from "../support/gates.ts";
import { collect, range, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { echo, readShared } from "./bodies.ts";
import { failureOf } from "./outcomes.ts";
import { allocate, nest } from "./throwers.ts";

const MIB = 2 ** 20;

function depthOf(value: unknown): number {
  let depth = 0;
  for (; Array.isArray(value); value = value[0]) depth++;
  return depth;
}

suite("The limit", (test) => {
  test("on nesting lets 2,000 levels through, and refuses more in a put or a result", async (g) => {
    const [relay, maker] = [new FunctionNode(g, serial, echo), new FunctionNode(g, serial, nest)];
    assertEquals((await g.call(relay, nest(2000), relay)).map(depthOf), [2000]);
    for (const depth of [2001, 100_000]) {
      assertThrows(() => relay.tryPut(nest(depth)), Error, "2000");
      await assertRejects(() => g.call(maker, depth, maker), NodeError, "2000");
    }
    assertEquals(statsOf(g, relay).received, 1);
  });

  test("on size lets 64 MiB through, and refuses more than 1 GiB", async (g) => {
    const node = new FunctionNode(g, serial, echo, { name: "relay" });
    const bytes = new Uint8Array(64 * MIB).fill(9, -1);
    const [copy] = await g.call(node, bytes, node) as Uint8Array[];
    assertEquals([copy.length, copy.at(-1)], [bytes.length, 9]);
    assertThrows(() => node.tryPut(new Uint8Array(1025 * MIB)), Error, '"relay"');
  }, { minThreads: 1, maxThreads: 1 });

  test("of the heap refuses a put, and loses nothing that was accepted", async (g) => {
    const [queue, node] = [new QueueNode<unknown>(g), new FunctionNode(g, serial, echo)];
    const gatekeeper = new JoinNode<[unknown, unknown]>(g, { inputs: 2, policy: "reserving" });
    makeEdge(queue, gatekeeper.inputPorts[0]);
    makeEdge(gatekeeper, node);
    let accepted = 0;
    const fill = (): void => {
      while (queue.tryPut(`${accepted}`.padEnd(1000))) accepted++;
    };
    assertThrows(fill, RangeError, "configure({ memory })");
    assert(accepted > 1000);
    assertEquals(takeAll(queue).map(Number), range(accepted));
    assertEquals(await g.call(node, "again", node), ["again"]);
  }, { memory: 4 * MIB, maxThreads: 1 });

  test("of the heap fails a result that does not fit, and that message alone", async (g) => {
    const node = new FunctionNode(g, serial, allocate);
    await assertRejects(() => g.call(node, 8 * MIB, node), NodeError, "heap");
    assertEquals(await g.call(node, 2, node), [new Uint8Array(2)]);
  }, { memory: 4 * MIB, maxThreads: 1 });

  test("of the heap fails a cycle that doubles its messages", async (g) => {
    const [node, fan] = [new FunctionNode(g, serial, echo), new BroadcastNode<unknown>(g)];
    makeEdge(node, node);
    makeEdge(node, fan);
    makeEdge(fan, node);
    node.tryPut(1);
    await failureOf(g, "heap");
  }, { memory: 4 * MIB, maxThreads: 2 });

  test("on nodes lets a chain of 20,000 run", async (g) => {
    const nodes = range(20_000).map((n) => n % 100 ? new BroadcastNode<unknown>(g) : new FunctionNode(g, 1, echo));
    for (let index = 1; index < nodes.length; index++) makeEdge(nodes[index - 1], nodes[index]);
    assertEquals(await g.call(nodes[0], "far", nodes.at(-1)), ["far"]);
  }, { minThreads: 2, maxThreads: 2 });

  test("on nodes refuses one more than a million", (g) => {
    const { vertices } = coreOf("count nodes", g);
    vertices.length = 1_000_000;
    assertThrows(() => new QueueNode(g, { name: "extra" }), RangeError, "at most 1000000");
    vertices.length = 0;
  }, { maxThreads: 0 });

  test("on ports is 4,096", (g) => {
    assertEquals(new SplitNode<unknown[]>(g, { outputs: 4096 }).outputPorts.length, 4096);
    assertThrows(() => new SplitNode<unknown[]>(g, { outputs: 4097 }), Error, "4096");
    assertThrows(() => new JoinNode<unknown[]>(g, { inputs: 2 ** 40 }), Error, "4096");
    assertThrows(() => new MultifunctionNode<0, unknown[]>(g, serial, () => {}, { outputs: 1e9 }), Error, "4096");
  }, { maxThreads: 0 });
});

/** Where a signed word wraps round, and where it comes back to 0. */
for (const [label, edge] of [["2^31", 2 ** 31], ["2^32", 2 ** 32]] as const) {
  const start = edge - 3;

  suite(`Counting past ${label}`, (test) => {
    test("keeps a node's counters exact", async (g) => {
      const node = new FunctionNode(g, unlimited, echo);
      const results = collect(g, node);
      const at = wide(vertexOf(node).address);
      locked(() => Node.received[at] = Node.completed[at] = start);
      range(500).forEach(node.tryPut);
      await g.waitForAll();
      const { received, completed } = statsOf(g, node);
      assertEquals([received, completed, results.length], [start + 500, start + 500, 500]);
    });

    test("keeps graphs apart", async () => {
      locked(() => Graphs.lastId[GRAPHS] = Graphs.closedCount[GRAPHS] = start);
      for (const n of range(8)) {
        const g = new Graph();
        const node = new FunctionNode(g, serial, n % 2 ? echo : nest as typeof echo);
        assertEquals(await g.call(node, 1, node), [n % 2 ? 1 : [0]]);
        await g.close();
      }
    }, { ownPool: true, minThreads: 2, maxThreads: 2 });

    test("keeps calls apart", async (g) => {
      const node = new MultifunctionNode<number, [number]>(g, serial, (n, ports) => ports[0].tryPut(n));
      await g.call(node, 0);
      const spares = locked(() => members(coreOf("find calls", g).address + GraphRecord.spareCalls));
      assertEquals(spares.length, 1);
      Call.generation[spares[0]] = start;
      for (const n of range(8)) assertEquals(await g.call(node, n, node.outputPorts[0]), [n]);
    });

    test("keeps shared buffers apart", async (g) => {
      // The first two words of the area are the last id and the count of posts.
      locked(() => Word.at[ATTACHMENTS] = Word.at[ATTACHMENTS + 1] = start);
      const node = new FunctionNode(g, unlimited, readShared, { ordered: true });
      const results = collect(g, node);
      for (const n of range(50)) {
        const shared = counter();
        bump(shared, n);
        node.tryPut(shared);
      }
      await g.waitForAll();
      assertEquals(results, range(50));
    }, { ownPool: true, minThreads: 2, maxThreads: 2 });
  });
}
