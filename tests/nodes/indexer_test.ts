import { assert, assertEquals, assertFalse, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import {
  FunctionNode,
  IndexerNode,
  LimiterNode,
  makeEdge,
  RefusedError,
  serial,
  type Tagged,
  WriteOnceNode,
} from "@millrace/flow";
import { same } from "../messaging/bodies.ts";
import { collect, queueAfter, queueInto, range, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";

suite("IndexerNode", (test) => {
  test("broadcasts each message within the put, tagged with its port", (g) => {
    const indexer = new IndexerNode<[number, string, undefined]>(g, { inputs: 3 });
    const outs = [queueAfter(g, indexer), queueAfter(g, indexer)];
    const [numbers, words, nothings] = indexer.inputPorts;
    assert(words.tryPut("a") && words.tryPut("b") && nothings.tryPut(undefined) && numbers.tryPut(1));
    for (const out of outs) {
      assertEquals(takeAll(out), [
        { tag: 1, value: "a" },
        { tag: 1, value: "b" },
        { tag: 2, value: undefined },
        { tag: 0, value: 1 },
      ]);
    }
    assertEquals([indexer.tryGet(), indexer.tryReserve()], [undefined, undefined]);
  });

  test("refuses what no successor takes, and drops nothing", (g) => {
    const indexer = new IndexerNode<[number]>(g, { inputs: 1 });
    const [port] = indexer.inputPorts;
    assertFalse(port.tryPut(1));
    makeEdge(indexer, new WriteOnceNode<unknown>(g));
    assertEquals([2, 3].map(port.tryPut), [true, false]);
    const { received, rejected, dropped } = statsOf(g, indexer);
    assertEquals({ received, rejected, dropped }, { received: 1, rejected: 2, dropped: 0 });
  });

  test("leaves messages in a queue until it has a successor", async (g) => {
    const indexer = new IndexerNode<[number]>(g, { inputs: 1 });
    const waiting = queueInto(g, indexer, range(3));
    await g.waitForAll();
    assertEquals(waiting.tryGet(), { value: 0 });
    const seen = collect(g, indexer);
    await g.waitForAll();
    assertEquals(seen, [{ tag: 0, value: 1 }, { tag: 0, value: 2 }]);
  });

  test("loses nothing between queues and a rejecting node, and keeps each port's order", async (g) => {
    const indexer = new IndexerNode<number[]>(g, { inputs: 10 });
    const picky = new FunctionNode(g, serial, same<Tagged<number[]>>, { policy: "rejecting" });
    makeEdge(indexer, picky);
    const seen = collect(g, picky);
    for (const port of indexer.inputPorts) queueInto(g, port, range(100));
    await g.waitForAll();
    for (const port of range(10)) {
      assertEquals(seen.filter(({ tag }) => tag === port).map(({ value }) => value), range(100));
    }
  });

  test("passes a value by reference, also when tags nest", async (g) => {
    const inner = new IndexerNode<[number, URL]>(g, { inputs: 2 });
    const outer = new IndexerNode<[Tagged<[number, URL]>]>(g, { inputs: 1 });
    makeEdge(inner, outer);
    const seen = collect(g, outer);
    const url = new URL("file:///mill");
    inner.inputPorts[1].tryPut(url);
    await g.waitForAll();
    assertEquals([seen[0].tag, seen[0].value.tag], [0, 1]);
    assertStrictEquals(seen[0].value.value, url);
  });

  test("copies a tagged value that is already held when an edge leads it to a threaded body", async (g) => {
    const indexer = new IndexerNode<[number[]]>(g, { inputs: 1 });
    const held = queueAfter(g, indexer);
    const list = [1];
    indexer.inputPorts[0].tryPut(list);
    const echo = new FunctionNode(g, serial, same<unknown>);
    const seen = collect(g, echo);
    makeEdge(held, echo);
    list.push(2);
    await g.waitForAll();
    assertEquals(seen, [{ tag: 0, value: [1] }]);
  });

  test("refuses a port count that is not a positive integer", (g) => {
    for (const inputs of [0, -1, 1.5, undefined]) {
      assertThrows(() => new IndexerNode<unknown[]>(g, { inputs: inputs as number }), Error, "inputs");
    }
  });

  test("clone has the same ports and no edges", (g) => {
    const indexer = new IndexerNode<[number, string]>(g, { inputs: 2 });
    queueAfter(g, indexer);
    const clone = indexer.clone();
    assertFalse(clone.inputPorts[1].tryPut("early"));
    const out = queueAfter(g, clone);
    clone.inputPorts[1].tryPut("late");
    assertEquals(takeAll(out), [{ tag: 1, value: "late" }]);
  });

  test("refuses a put that its successors, however far on, refuse for good", async (g) => {
    const [indexer, limiter] = [new IndexerNode<[number]>(g, { inputs: 1 }), new LimiterNode<unknown>(g, 5)];
    makeEdge(indexer, limiter);
    makeEdge(limiter, new WriteOnceNode(g));
    await indexer.inputPorts[0].put(1);
    await assertRejects(() => indexer.inputPorts[0].put(2), RefusedError);
    await assertRejects(() => limiter.put(3), RefusedError);
  });
});
