import { assert, assertEquals, assertFalse, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import {
  FunctionNode,
  LimiterNode,
  makeEdge,
  MultifunctionNode,
  NodeError,
  QueueNode,
  serial,
  unlimited,
  WriteOnceNode,
} from "@millrace/flow";
import { counter, gate, open, pass, reaches, valueOf } from "../support/gates.ts";
import { collect, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import { eventually } from "../support/waits.ts";
import * as bodies from "./multifunction_bodies.ts";

suite("MultifunctionNode", (test, threads) => {
  onBothSides(test, (test, side) => {
    test("sends each message to the port that the body chooses", async (g) => {
      const node = new MultifunctionNode(g, unlimited, side(bodies.byParity), { outputs: 2 });
      const [even, odd] = [collect(g, node.outputPorts[0]), collect(g, node.outputPorts[1])];
      range(2000).forEach(node.tryPut);
      await g.waitForAll();
      assertEquals(sorted(even), range(1000).map((n) => 2 * n));
      assertEquals(sorted(odd.map(Number)), range(1000).map((n) => 2 * n + 1));
    });

    test("emits any number of messages, in order when serial, and never what the body returns", async (g) => {
      const node = new MultifunctionNode(g, serial, side(bodies.countUp));
      const seen = collect(g, node);
      const counts = range(1000).map((n) => n % 4);
      counts.forEach(node.tryPut);
      await g.waitForAll();
      assertEquals(seen, counts.flatMap(range));
      assertEquals(node.outputPorts[0].tryGet(), undefined);
    });

    test("forwards a port's put during the body, which keeps its slot", async (g) => {
      const held = gate();
      const node = new MultifunctionNode(g, 2, side(bodies.emitThenWait), { data: held });
      const seen = collect(g, node);
      range(6).forEach(node.tryPut);
      await reaches(held.entered, 2);
      await eventually(() => seen.length >= 2);
      assertEquals(sorted(seen), [0, 1]);
      open(held);
      await g.waitForAll();
      assertEquals([sorted(seen), valueOf(held.peak)], [range(6), 2]);
    });

    test("a port answers false with no successor, and keeps nothing for a later one", async (g) => {
      const node = new MultifunctionNode(g, serial, side(bodies.offer), { outputs: 2 });
      const answers = collect(g, node.outputPorts[1]);
      node.tryPut([1]);
      await g.waitForAll();
      const late = collect(g, node);
      await g.waitForAll();
      assertEquals([answers, late, statsOf(g, node).dropped], [[[false]], [], 0]);
    });

    test("a port tells the truth about successors that refuse, and that is no drop", async (g) => {
      const held = gate();
      const limiter = new LimiterNode<number>(g, 2);
      collect(g, limiter);
      const busy = new FunctionNode(g, serial, (_: number) => pass(held), { policy: "rejecting" });
      const cases = [
        { successor: new WriteOnceNode<number>(g), expected: [true, false, false] },
        { successor: limiter, expected: [true, true, false] },
        { successor: busy, expected: [true, false, false] },
      ];
      for (const { successor, expected } of cases) {
        const node = new MultifunctionNode(g, serial, side(bodies.offer), { outputs: 2 });
        makeEdge(node, successor);
        const answers = collect(g, node.outputPorts[1]);
        node.tryPut([1, 2, 3]);
        await eventually(() => answers.length === 1);
        assertEquals([answers[0], statsOf(g, node).dropped], [expected, 0]);
      }
      open(held);
      await g.waitForAll();
      assertEquals(valueOf(held.entered), 1);
    });

    test("a port answers true if any one successor accepts", async (g) => {
      const node = new MultifunctionNode(g, serial, side(bodies.offer), { outputs: 2 });
      makeEdge(node, new WriteOnceNode<number>(g));
      const [seen, answers] = [collect(g, node), collect(g, node.outputPorts[1])];
      node.tryPut([1, 2]);
      await g.waitForAll();
      assertEquals([seen, answers], [[1, 2], [[true, true]]]);
    });

    test("a port answers false once the graph is cancelled", async (g) => {
      const [held, answer] = [gate(), counter()];
      const node = new MultifunctionNode(g, serial, side(bodies.waitThenOffer), { data: answer });
      const seen = collect(g, node);
      node.tryPut(held);
      await reaches(held.entered);
      g.cancel();
      open(held);
      await g.waitForAll();
      assertEquals([valueOf(answer), seen], [-1, []]);
    });

    test("starts no body while a successor is full, and loses nothing that a running one emits", async (g) => {
      const node = new MultifunctionNode(g, serial, side(bodies.countUp));
      const queue = new QueueNode<number>(g, { capacity: 2 });
      makeEdge(node, queue);
      range(200).forEach(() => node.tryPut(5));
      const seen = await Array.fromAsync(queue);
      assertEquals(seen, range(200).flatMap(() => range(5)));
      assert(statsOf(g, queue).peakQueued <= 6, `the queue held ${statsOf(g, queue).peakQueued}`);
    });

    for (const policy of ["rejecting", "rejectingLightweight"] as const) {
      test(`${policy} refuses while its slots are taken, and then pulls from a queue`, async (g) => {
        const held = gate();
        const node = new MultifunctionNode(g, serial, side(bodies.emitThenWait), { data: held, policy });
        const queue = new QueueNode<number>(g);
        makeEdge(queue, node);
        const seen = collect(g, node);
        assertEquals([node.tryPut(0), node.tryPut(-1)], [true, false]);
        range(100).slice(1).forEach(queue.tryPut);
        open(held);
        await g.waitForAll();
        assertEquals([seen, valueOf(held.peak)], [range(100), 1]);
      });
    }

    test("a lightweight node runs on the thread of the body that puts to it", async (g) => {
      const first = new MultifunctionNode(g, serial, side(bodies.tellThread));
      const second = new MultifunctionNode(g, unlimited, side(bodies.tellThread), { policy: "lightweight" });
      makeEdge(first, second);
      const [outer, inner] = [collect(g, first), collect(g, second)];
      for (const n of range(20)) {
        first.tryPut(n);
        await g.waitForAll();
      }
      assertEquals(inner, outer);
      assert(outer.every((index) => index > 0 === (side.isThreaded && threads > 0)));
    });

    test("a lightweight cycle does not overflow the stack", async (g) => {
      const node = new MultifunctionNode(g, unlimited, side(bodies.countDown), { outputs: 2, policy: "lightweight" });
      makeEdge(node, node);
      const seen = collect(g, node.outputPorts[1]);
      node.tryPut(30_000);
      await g.waitForAll();
      assertEquals(seen, ["done"]);
    });

    test("the node of larger priority runs first, and its clone too", async (g) => {
      const held = gate();
      if (side.isThreaded && threads === 1) {
        new FunctionNode(g, serial, bodies.blockThread).tryPut(held);
        await reaches(held.entered);
      }
      const order = new QueueNode<number>(g);
      for (const priority of [1, 0, 3, 2]) {
        const node = new MultifunctionNode(g, serial, side(bodies.forward), { priority }).clone();
        makeEdge(node, order);
        node.tryPut(priority);
      }
      open(held);
      await g.waitForAll();
      assertEquals(takeAll(order), [3, 2, 1, 0]);
    }, { maxThreads: side.isThreaded ? 1 : undefined });

    test("keeps a working state apart from the pristine one, which clone and reset start from", async (g) => {
      const state = { total: 100 };
      const node = new MultifunctionNode(g, serial, side(bodies.runningTotal), { state });
      const seen = collect(g, node);
      [1, 2].forEach(node.tryPut);
      await g.waitForAll();
      assertEquals([await node.copyBody(), state], [{ total: 103 }, { total: 100 }]);

      state.total = -1;
      const clone = node.clone();
      clone.tryPut(5);
      await g.waitForAll();
      assertEquals([await clone.copyBody(), seen], [{ total: 105 }, [101, 103]]);

      await g.reset();
      assertEquals(await node.copyBody(), { total: 103 });
      await g.reset({ bodies: true });
      assertEquals(await node.copyBody(), { total: 100 });
    });

    test("a retry runs the whole body again, and undoes no put", async (g) => {
      const errors: NodeError[] = [];
      const onError = (error: NodeError) => errors.push(error);
      const node = new MultifunctionNode(g, serial, side(bodies.emitThenThrow), { name: "flaky", retries: 2, onError });
      const seen = collect(g, node);
      node.tryPut(7);
      await g.waitForAll();
      assertEquals(seen, [7, 7, 7]);
      assertEquals(errors.map(({ node, input }) => [node, input]), [["flaky", 7]]);
    });

    test("concurrent calls each get what their own message emitted", async (g) => {
      const node = new MultifunctionNode(g, unlimited, side(bodies.countUp));
      const next = new MultifunctionNode(g, serial, side(bodies.forward));
      makeEdge(node, next);
      const counts = range(300).map((n) => n % 5);
      assertEquals(await Promise.all(counts.map((count) => g.call(node, count, next))), counts.map(range));
    });
  });

  test("a threaded body's put copies the value at once", async (g) => {
    const node = new MultifunctionNode(g, serial, bodies.emitAndChange);
    const seen = collect(g, node);
    node.tryPut(0);
    await g.waitForAll();
    assertEquals(seen, [[1], [2]]);
  });

  test("a threaded body's put of what cannot be copied names the node and the property", async (g) => {
    const node = new MultifunctionNode(g, serial, bodies.emitFunction, { name: "maker" });
    collect(g, node);
    node.tryPut(0);
    const { message } = await assertRejects(() => g.waitForAll(), NodeError, "callback");
    assert(message.includes('"maker"'), message);
  });

  test("a closure's port copies only where a threaded body follows", async (g) => {
    const value = [3];
    const node = new MultifunctionNode<void, [number[], number[]]>(g, serial, (_, ports) => {
      for (const port of ports) port.tryPut(value);
      value[0] = 0;
    }, { outputs: 2 });
    const far = new MultifunctionNode(g, serial, bodies.offer, { outputs: 2 });
    makeEdge(node.outputPorts[1], far);
    const [near, copied] = [collect(g, node), collect(g, far)];
    node.tryPut();
    await g.waitForAll();
    assertStrictEquals(near[0], value);
    assertEquals(copied, [3]);
  });

  test("a closure runs inside the put only if it is lightweight", async (g) => {
    for (const policy of ["queueing", "rejecting", "lightweight", "queueingLightweight"] as const) {
      let hasRun = false;
      new MultifunctionNode(g, serial, (_: number) => hasRun = true, { policy }).tryPut(0);
      assertEquals(hasRun, policy.endsWith("ightweight"), policy);
      await g.waitForAll();
      assert(hasRun);
    }
  });

  test("refuses bad options, and leaves no node behind", (g) => {
    for (const outputs of [-1, 1.5, NaN]) {
      assertThrows(() => new MultifunctionNode(g, serial, () => {}, { outputs: outputs as 1 }), RangeError, "outputs");
    }
    assertThrows(() => new MultifunctionNode(g, 0, () => {}), RangeError, "concurrency");
    assertThrows(() => new MultifunctionNode(g, 2, bodies.runningTotal, { state: { total: 0 } }), Error, "serial");
    assertFalse(g.nodes.length);
  });
});
