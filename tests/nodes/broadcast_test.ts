import { assert, assertEquals, assertFalse, assertNotStrictEquals, assertStrictEquals } from "@std/assert";
import { BroadcastNode, FunctionNode, makeEdge, removeEdge, serial, WriteOnceNode } from "@millrace/flow";
import { same } from "../messaging/bodies.ts";
import { collect, queueAfter, range, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";

suite("BroadcastNode", (test) => {
  test("gives every successor every message, within the put", (g) => {
    const fan = new BroadcastNode<number>(g);
    const outs = range(5).map(() => queueAfter(g, fan));
    assert(range(3).every(fan.tryPut));
    assertEquals(outs.map(takeAll), outs.map(() => [0, 1, 2]));
  });

  test("accepts with no successor, keeps nothing and replays nothing", async (g) => {
    const fan = new BroadcastNode<number>(g);
    assert(fan.tryPut(1));
    assertEquals([fan.tryGet(), fan.tryReserve(), fan.tryRelease(), fan.tryConsume()], [
      undefined,
      undefined,
      false,
      false,
    ]);
    const seen = collect(g, fan);
    await g.waitForAll();
    assertEquals([seen, statsOf(g, fan).dropped], [[], 0]);
  });

  const dropped: unknown[] = [];
  test("accepts what every successor refuses, and only then reports a drop", async (g) => {
    const fan = new BroadcastNode<string>(g, { name: "fan" });
    makeEdge(fan, new WriteOnceNode<string>(g));
    assert(["kept", "lost"].every(fan.tryPut));
    const out = queueAfter(g, fan);
    fan.tryPut("half refused");
    await g.waitForAll();
    assertEquals([dropped, statsOf(g, fan).dropped, takeAll(out)], [[["lost", "fan"]], 1, ["half refused"]]);
  }, { graph: { onDrop: (...drop) => dropped.push(drop) } });

  test("delivers twice over a doubled edge, of which each removal takes one", (g) => {
    const fan = new BroadcastNode<number>(g);
    const out = queueAfter(g, fan);
    makeEdge(fan, out);
    for (const n of range(4)) {
      fan.tryPut(n);
      removeEdge(fan, out);
    }
    assertEquals(takeAll(out), [0, 0, 1]);
  });

  test("passes any value by reference to closures", async (g) => {
    const fan = new BroadcastNode<URL>(g);
    const seen = [collect(g, fan), collect(g, fan)];
    const url = new URL("file:///mill");
    fan.tryPut(url);
    await g.waitForAll();
    for (const [message] of seen) assertStrictEquals(message, url);
  });

  test("gives each successor its own copy, made at the put, once one of them is threaded", async (g) => {
    const fan = new BroadcastNode<number[]>(g);
    const echo = new FunctionNode(g, serial, same<number[]>);
    makeEdge(fan, echo);
    const seen = [collect(g, fan), collect(g, fan), collect(g, echo)];
    const list = [1];
    fan.tryPut(list);
    list.push(2);
    await g.waitForAll();
    assertEquals(seen, [[[1]], [[1]], [[1]]]);
    assertNotStrictEquals(seen[0][0], seen[1][0]);
  });

  test("keeps a serial sender's order for each of its successors", async (g) => {
    const source = new FunctionNode(g, serial, same<number>);
    const fan = new BroadcastNode<number>(g);
    makeEdge(source, fan);
    const outs = range(3).map(() => {
      const node = new FunctionNode(g, serial, same<number>);
      makeEdge(fan, node);
      return queueAfter(g, node);
    });
    range(5000).forEach(source.tryPut);
    await g.waitForAll();
    for (const out of outs) assertEquals(takeAll(out), range(5000));
  });

  test("refuses while the graph is cancelled, and keeps its edges through a reset", async (g) => {
    const fan = new BroadcastNode<number>(g);
    const out = queueAfter(g, fan);
    g.cancel();
    assertFalse(fan.tryPut(1));
    await g.reset();
    fan.tryPut(2);
    fan.clone().tryPut(3);
    assertEquals(takeAll(out), [2]);
  });
});
