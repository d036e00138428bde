import { tmpdir } from "node:os";
import { assert, assertEquals, assertFalse, assertNotStrictEquals, assertRejects, assertThrows } from "@std/assert";
import { AsyncNode, Graph, makeEdge, NodeError, QueueNode, serial, unlimited, WriteOnceNode } from "@millrace/flow";
import { warningsOf } from "../support/checks.ts";
import { bump, counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { collect, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import { eventually, isPending } from "../support/waits.ts";
import * as bodies from "./async_bodies.ts";

suite("AsyncNode", (test) => {
  onBothSides(test, (test, side) => {
    test("emits what a timer puts to the gateway, and not what the body returns", async (g) => {
      const node = new AsyncNode(g, unlimited, side(bodies.twiceFromTimer));
      const seen = collect(g, node);
      range(500).forEach(node.tryPut);
      await g.waitForAll();
      assertEquals(sorted(seen), range(1000).map((n) => n / 2));
    });

    test("emits from an I/O callback", async (g) => {
      const node = new AsyncNode(g, serial, side(bodies.isDirectory));
      assertEquals(await g.call(node, tmpdir(), node), [true]);
    });

    test("frees the slot when the body returns, while reservations keep the wait open", async (g) => {
      const held = gate();
      const node = new AsyncNode(g, serial, side(bodies.afterGate), { data: held });
      const seen = collect(g, node);
      range(10).forEach(node.tryPut);
      const seenWhenIdle = g.waitForAll().then(() => seen.length);
      await reaches(held.entered, 10);
      open(held, 9);
      await eventually(() => seen.length === 9);
      open(held);
      assertEquals(await seenWhenIdle, 10);
    });

    test("an async body holds its slot, so a rejecting node refuses and then pulls", async (g) => {
      const held = gate();
      const node = new AsyncNode(g, 2, side(bodies.holdSlot), { data: held, policy: "rejecting" });
      const queue = new QueueNode<number>(g);
      makeEdge(queue, node);
      const seen = collect(g, node);
      assertEquals([0, 1, -1].map(node.tryPut), [true, true, false]);
      range(50).slice(2).forEach(queue.tryPut);
      await reaches(held.entered, 2);
      open(held);
      await g.waitForAll();
      assertEquals([sorted(seen), valueOf(held.peak)], [range(50), 2]);
    });

    test("does not wait for work that reserved nothing, whose put still arrives", async (g) => {
      const [held, answer] = [gate(), counter()];
      const node = new AsyncNode(g, serial, side(bodies.unreserved), { data: answer });
      const seen = collect(g, node);
      node.tryPut(held);
      await g.waitForAll();
      g.reserveWait();
      open(held);
      await reaches(answer);
      g.releaseWait();
      await g.waitForAll();
      assertEquals([valueOf(answer), seen], [2, [1]]);
    });

    test("a gateway tells whether a successor accepted", async (g) => {
      const [held, accepted] = [gate(), counter()];
      const node = new AsyncNode(g, serial, side(bodies.countAccepted), { data: accepted });
      const once = new WriteOnceNode<number>(g);
      makeEdge(node, once);
      node.tryPut(held);
      open(held);
      await g.waitForAll();
      assertEquals([valueOf(accepted), once.tryGet(), statsOf(g, node).dropped], [1, { value: 1 }, 0]);
    });

    test("after a cancel a gateway refuses puts, and the wait lasts until its release", async (g) => {
      const [held, accepted] = [gate(), counter()];
      const node = new AsyncNode(g, serial, side(bodies.countAccepted), { data: accepted });
      const seen = collect(g, node);
      node.tryPut(held);
      await eventually(() => statsOf(g, node).completed === 1);
      g.cancel();
      const insideWhenIdle = g.waitForAll().then(() => valueOf(held.inside));
      open(held);
      assertEquals([await insideWhenIdle, valueOf(accepted), seen], [0, 0, []]);
    });

    test("a reservation can be released after a reset", async (g) => {
      const held = gate();
      const node = new AsyncNode(g, serial, side(bodies.afterGate), { data: held });
      node.tryPut(1);
      await reaches(held.entered);
      await g.reset();
      open(held);
      await g.waitForAll();
      assertEquals(await g.call(node, 2, node), [2]);
    });

    test("a gateway refuses puts once the graph is closed", async (g) => {
      const [held, answer] = [gate(), counter()];
      const node = new AsyncNode(g, serial, side(bodies.unreserved), { data: answer });
      collect(g, node);
      node.tryPut(held);
      await g.waitForAll();
      await g.close();
      open(held);
      await eventually(() => valueOf(answer) > 0);
      assertEquals(valueOf(answer), 1);
    });

    test("concurrent calls each wait for their own gateway", async (g) => {
      const node = new AsyncNode(g, serial, side(bodies.twiceFromTimer));
      const results = await Promise.all(range(300).map((n) => g.call(node, n, node)));
      assertEquals(results, range(300).map((n) => [n, n + 0.5]));
    });

    test("what comes late for an aborted call reaches nobody", async (g) => {
      const [held, abort] = [gate(), new AbortController()];
      const node = new AsyncNode(g, serial, side(bodies.afterGate), { data: held });
      const seen = collect(g, node);
      const call = g.call(node, 1, node, { signal: abort.signal });
      await reaches(held.entered);
      abort.abort(new Error("too slow"));
      await assertRejects(() => call, Error, "too slow");
      open(held);
      assertEquals(await g.call(node, 2, node), [2]);
      await g.waitForAll();
      assertEquals(seen, []);
    });

    test("a throw after reserveWait fails the call, and the wait, without hanging", async (g) => {
      const node = new AsyncNode(g, serial, side(bodies.reserveThenThrow));
      await assertRejects(() => g.call(node, 1), NodeError, "never started");
      node.tryPut(2);
      await assertRejects(() => g.waitForAll(), NodeError, "never started");
    });

    test("the reservation of a body that throws holds nothing, and its late release takes no other's", async (g) => {
      const held = gate();
      const node = new AsyncNode(g, serial, side(bodies.startThenThrow), { data: held, onError() {} });
      const seen = collect(g, node);
      node.tryPut(true);
      await g.waitForAll();
      node.tryPut(false);
      await reaches(held.entered, 2);
      open(held, 1);
      await eventually(() => seen.length === 1);
      const idle = g.waitForAll();
      assert(await isPending(idle));
      open(held);
      await idle;
      assertEquals(seen, [true, false]);
      assertThrows(() => g.releaseWait(), Error, "not reserved");
    });

    test("a releaseWait too many is an error that leaves the node usable", async (g) => {
      const node = new AsyncNode(g, serial, side(bodies.releaseUnreserved), { name: "eager" });
      await assertRejects(() => g.call(node, -1), NodeError, 'node "eager" as it is not reserved');
      assertEquals(await g.call(node, 1, node), [1]);
      await g.waitForAll();
    });

    test("a releaseWait too many in one call does not end another", async (g) => {
      const held = gate();
      const node = new AsyncNode(g, serial, side(bodies.waitOrOverRelease));
      const innocent = g.call(node, held, node);
      await reaches(held.entered);
      await assertRejects(() => g.call(node, undefined), NodeError, "not reserved");
      open(held);
      assertEquals(await innocent, ["kept"]);
      await g.waitForAll();
    });

    test("a clone has the pristine state, no edges and a gateway of its own", async (g) => {
      const node = new AsyncNode(g, serial, side(bodies.runningTotal), { state: 10 });
      const seen = collect(g, node);
      [1, 2].forEach(node.tryPut);
      await g.waitForAll();
      const clone = node.clone();
      assertNotStrictEquals(clone.gateway, node.gateway);
      assertFalse(clone.gateway.tryPut(0));
      assertEquals(await g.call(clone, 5, clone), [15]);
      assertEquals([await node.copyBody(), seen], [13, [11, 13]]);
    });

    test("node.gateway puts from the owner, and belongs to no call", async (g) => {
      const held = gate();
      const node = new AsyncNode(g, serial, side(bodies.afterGate), { data: held });
      const queue = new QueueNode<number>(g);
      makeEdge(node, queue);
      const call = g.call(node, 1, node);
      node.gateway.reserveWait();
      assert(node.gateway.tryPut(2));
      open(held);
      assertEquals(await call, [1]);
      const drained = Array.fromAsync(queue);
      setTimeout(() => {
        node.gateway.tryPut(3);
        node.gateway.releaseWait();
      });
      assertEquals(await drained, [2, 3]);
    });
  });

  test("a closure runs inside the put by default, and later if it is queueing", async (g) => {
    const queue = new QueueNode<string>(g);
    for (const policy of ["queueing", undefined] as const) {
      const node = new AsyncNode<string, string>(g, serial, (word, gateway) => gateway.tryPut(word), { policy });
      makeEdge(node, queue);
      node.tryPut(policy ?? "default");
    }
    assertEquals(takeAll(queue), ["default"]);
    await g.waitForAll();
    assertEquals(takeAll(queue), ["queueing"]);
  });

  test("closures of larger priority run first", async (g) => {
    const order: number[] = [];
    for (const priority of [1, 0, 3, 2]) {
      new AsyncNode(g, serial, (n: number) => order.push(n), { priority, policy: "queueing" }).tryPut(priority);
    }
    await g.waitForAll();
    assertEquals(order, [3, 2, 1, 0]);
  });

  test("gateways and the graph share one count of reservations", async (g) => {
    const node = new AsyncNode(g, serial, (_: number, gateway) => gateway.reserveWait());
    node.tryPut(1);
    node.tryPut(2);
    g.reserveWait();
    g.releaseWait();
    node.gateway.releaseWait();
    g.releaseWait();
    assertThrows(() => node.gateway.releaseWait(), Error, "not reserved");
    assertThrows(() => g.releaseWait(), Error, "not reserved");
    await g.waitForAll();
  });

  test("a late release through the node's gateway is taken for that of the body that threw", async (g) => {
    const node = new AsyncNode<boolean, never>(g, serial, (fails, gateway) => {
      gateway.reserveWait();
      if (fails) throw new Error("After the work began");
    }, { onError() {} });
    [true, false].forEach(node.tryPut);
    await eventually(() => statsOf(g, node).completed === 1);
    node.gateway.releaseWait();
    const idle = g.waitForAll();
    assert(await isPending(idle));
    node.gateway.releaseWait();
    await idle;
  });

  test("a body that threw does not take the release of another node", async (g) => {
    const [thrower, node] = [true, false].map((fails) =>
      new AsyncNode<number, never>(g, serial, (_, gateway) => {
        gateway.reserveWait();
        if (fails) throw new Error("Before the work began");
      }, { onError() {} })
    );
    thrower.tryPut(0);
    node.tryPut(0);
    await eventually(() => statsOf(g, node).completed + statsOf(g, thrower).failed === 2);
    const idle = g.waitForAll();
    assert(await isPending(idle));
    node.gateway.releaseWait();
    await idle;
  });

  test("a reservation that dies with its thread fails the graph, which a reset revives", async (g) => {
    const go = counter();
    const node = new AsyncNode(g, serial, bodies.dieLater, { name: "doomed" });
    node.tryPut(go);
    await eventually(() => statsOf(g, node).completed === 1);
    bump(go);
    assertEquals((await assertRejects(() => g.waitForAll(), NodeError)).node, "doomed");
    await g.reset();
    const next = new AsyncNode(g, serial, bodies.twiceFromTimer);
    assertEquals(await g.call(next, 1, next), [1, 1.5]);
    await g.waitForAll();
  }, { minThreads: 1, ownPool: true });

  test("aborts the signal of outside work on a close, although a new graph has the old one's memory", async (g) => {
    const [held, aborts] = [gate(), counter()];
    new AsyncNode(g, serial, bodies.listenWhileHeld, { data: held }).tryPut(aborts);
    await reaches(held.entered);
    await warningsOf(() => g.close({ grace: 0 }));
    const successors = range(8).map(() => new Graph());
    open(held);
    await reaches(aborts);
    assertFalse(successors.some(({ isCancelled }) => isCancelled));
  }, { minThreads: 1 });

  test("aborts the signal of outside work on a reset, however soon that is over", async (g) => {
    const node = new AsyncNode(g, serial, bodies.releaseOnAbort);
    for (const round of range(10)) {
      node.tryPut(0);
      await eventually(() => statsOf(g, node).completed > round);
      await g.reset();
      await g.waitForAll();
    }
    assertEquals(statsOf(g, node).completed, 10);
  });
});
