import { assert, assertEquals, assertStrictEquals } from "@std/assert";
import {
  flatten2d,
  FunctionNode,
  Graph,
  makeEdge,
  QueueNode,
  ResourceLimitedNode,
  ResourceLimiter,
  serial,
  unlimited,
} from "@millrace/flow";
import { bump, counter, type Gate, gate, open, reaches, valueOf } from "../support/gates.ts";
import { collect, range, sorted, statsOf } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import * as bodies from "./bodies.ts";
import { limiterOf, peaksOf, usesOf } from "./limiters.ts";

suite("ResourceLimitedNode", (test) => {
  onBothSides(test, (test, side) => {
    test("lends a handle to one body at a time, across nodes", async (g) => {
      const limiter = limiterOf(1);
      const nodes = [bodies.use, bodies.useAsync].map((body) =>
        new ResourceLimitedNode(g, unlimited, [limiter], side(body))
      );
      const seen = nodes.map((node) => collect(g, node));
      for (const n of range(500)) for (const node of nodes) assert(node.tryPut(n));
      await g.waitForAll();
      assertEquals([peaksOf(limiter), seen], [[1], [range(500), range(500)]]);
    });

    test("runs as many bodies as there are handles, each with its own", async (g) => {
      const [limiter, held] = [limiterOf(3), gate()];
      const nodes = range(2).map(() => new ResourceLimitedNode(g, unlimited, [limiter], side(bodies.hold)));
      for (const n of range(40)) nodes[n % 2].tryPut(held);
      await reaches(held.entered, 3);
      open(held);
      await g.waitForAll();
      assertEquals([valueOf(held.peak), peaksOf(limiter), usesOf(limiter)], [3, [1, 1, 1], 40]);
    });

    test("uses all the handles of a large limiter", async (g) => {
      const held = gate();
      const limiter = new ResourceLimiter<Gate>(range(50).map(gate));
      const node = new ResourceLimitedNode(g, unlimited, [limiter], side(bodies.hold));
      range(60).forEach(() => node.tryPut(held));
      await reaches(held.entered, 50);
      open(held);
      await g.waitForAll();
      assertEquals(valueOf(held.peak), 50);
    });

    test("keeps to its own limit, and leaves the other handles to other nodes", async (g) => {
      const [limiter, held] = [limiterOf(3), gate()];
      const narrow = new ResourceLimitedNode(g, 2, [limiter], side(bodies.hold));
      const other = new ResourceLimitedNode(g, unlimited, [limiter], side(bodies.use));
      range(10).forEach(() => narrow.tryPut(held));
      await reaches(held.entered, 2);
      assertEquals(await g.call(other, 1, other), [1]);
      open(held);
      await g.waitForAll();
      assertEquals(valueOf(held.peak), 2);
    });

    test("gives handles in the order of its limiters", async (g) => {
      const [a, b] = [new ResourceLimiter(["a"]), new ResourceLimiter(new Set([undefined]))];
      const forward = new ResourceLimitedNode(g, serial, [a, b], side(bodies.tell));
      const backward = new ResourceLimitedNode(g, serial, [b, a], side(bodies.tell));
      assertEquals(await g.call(forward, 0, forward), [["a", undefined]]);
      assertEquals(await g.call(backward, 0, backward), [[undefined, "a"]]);
    });

    test("does not deadlock with a node that lists the same limiters backwards", async (g) => {
      const [a, b] = [limiterOf(1), limiterOf(2)];
      const nodes = [[a, b], [b, a]].map((list) => new ResourceLimitedNode(g, unlimited, list, side(bodies.useAsync)));
      for (const n of range(600)) nodes[n % 2].tryPut(n);
      await g.waitForAll();
      assertEquals([usesOf(a), usesOf(b), Math.max(...peaksOf(a), ...peaksOf(b))], [600, 600, 1]);
    });

    test("feeds five philosophers on five forks", async (g) => {
      const forks = range(5).map(() => limiterOf(1));
      const meals = forks.map((left, index) => {
        const philosopher = new ResourceLimitedNode(g, serial, [left, forks[(index + 1) % 5]], side(bodies.useAsync));
        const eaten = collect(g, philosopher);
        range(100).forEach(philosopher.tryPut);
        return eaten;
      });
      await g.waitForAll();
      assertEquals(meals, forks.map(() => range(100)));
      assertEquals(forks.flatMap(peaksOf), [1, 1, 1, 1, 1]);
    });

    test("keeps serving a node that needs two limiters while others flood each", async (g) => {
      const [a, b, stop] = [limiterOf(1), limiterOf(1), counter()];
      for (const limiter of [a, b]) {
        const flooder = new ResourceLimitedNode(g, unlimited, [limiter], side(bodies.flood), { data: stop });
        makeEdge(flooder, flooder);
        range(100).forEach(flooder.tryPut);
      }
      const both = new ResourceLimitedNode(g, serial, [a, b], side(bodies.use));
      for (const n of range(20)) assertEquals(await g.call(both, n, both), [n]);
      bump(stop);
      await g.waitForAll();
      assertEquals([a, b].flatMap(peaksOf), [1, 1]);
    });

    test("serves waiting requests oldest first, across nodes and graphs", async (g) => {
      const [limiter, held, other] = [limiterOf(1), gate(), new Graph()];
      new ResourceLimitedNode(g, serial, [limiter], side(bodies.hold)).tryPut(held);
      await reaches(held.entered);
      const users = [g, other, g].map((graph, index) => {
        const body = index === 2 ? bodies.takeTurn : side(bodies.takeTurn);
        const node = new ResourceLimitedNode(graph, unlimited, [limiter], body);
        return { node, turns: collect(graph, node) };
      });
      [2, 0, 1, 1, 0, 2, 2, 1, 0].forEach((user, n) => users[user].node.tryPut(n));
      open(held);
      await Promise.all([g.waitForAll(), other.waitForAll()]);
      const turns = users.flatMap(({ turns }) => turns).sort(([a], [b]) => a - b);
      assertEquals(turns, range(9).map((n) => [n, n + 2]));
    });

    test("holds no thread while it waits for a handle, but keeps the wait open", async (g) => {
      const [limiter, held, other] = [limiterOf(1), gate(), new Graph()];
      new ResourceLimitedNode(other, serial, [limiter], side(bodies.hold)).tryPut(held);
      await reaches(held.entered);
      const waiting = new ResourceLimitedNode(g, unlimited, [limiter], side(bodies.use));
      range(20).forEach(waiting.tryPut);
      const usesWhenIdle = g.waitForAll().then(() => usesOf(limiter));
      const free = new FunctionNode(g, unlimited, side(bodies.echo));
      assertEquals(await g.call(free, 1, free), [1]);
      assertEquals([usesOf(limiter), statsOf(g, waiting).queued], [1, 20]);
      open(held);
      assertEquals(await usesWhenIdle, 21);
    });

    test("counts messages that wait for a handle towards its capacity", async (g) => {
      const [limiter, held] = [limiterOf(1), gate()];
      new ResourceLimitedNode(g, serial, [limiter], side(bodies.hold)).tryPut(held);
      await reaches(held.entered);
      const node = new ResourceLimitedNode(g, 2, [limiter], side(bodies.use), { capacity: 3 });
      const seen = collect(g, node);
      assertEquals([0, 1, 2, -1].map(node.tryPut), [true, true, true, false]);
      const puts = range(200).slice(3).map((n) => node.put(n));
      open(held);
      await Promise.all(puts);
      await g.waitForAll();
      assertEquals([seen, statsOf(g, node).peakQueued], [range(200), 3]);
    });

    test("does not keep a handle from the full successor that it waits for", async (g) => {
      const limiter = limiterOf(1);
      const [first, second] = range(2).map(() =>
        new ResourceLimitedNode(g, unlimited, [limiter], side(bodies.useAsync), { capacity: 2 })
      );
      const results = new QueueNode<number>(g, { capacity: 1 });
      makeEdge(first, second);
      makeEdge(second, results);
      const puts = range(200).map((n) => first.put(n));
      assertEquals(await Array.fromAsync(results), range(200));
      await Promise.all(puts);
      assertEquals(peaksOf(limiter), [1]);
    });

    test("a lightweight successor that needs the same handle runs after the loan", async (g) => {
      const limiter = limiterOf(1);
      const [first, second] = range(2).map(() => new ResourceLimitedNode(g, unlimited, [limiter], side(bodies.use)));
      const between = new FunctionNode(g, unlimited, side(bodies.echo), { policy: "lightweight" });
      makeEdge(first, between);
      makeEdge(between, second);
      const results = await Promise.all(range(100).map((n) => g.call(first, n, second)));
      assertEquals([results, peaksOf(limiter)], [range(100).map((n) => [n]), [1]]);
    });

    test("a clone shares the limiters, and starts from the pristine state", async (g) => {
      const [limiter, held] = [limiterOf(1), gate()];
      const holder = new ResourceLimitedNode(g, serial, [limiter], side(bodies.hold), { outputs: 0 as 1 });
      for (const node of [holder, holder.clone()]) node.tryPut(held);
      const node = new ResourceLimitedNode(g, serial, [limiter], side(bodies.runningTotal), { state: 10 });
      node.tryPut(1);
      await reaches(held.entered);
      open(held);
      await g.waitForAll();
      assertEquals([valueOf(held.peak), holder.outputPorts.length], [1, 0]);
      assertEquals([await node.copyBody(), await node.clone().copyBody()], [11, 10]);
    });
  });

  test("excludes closures and threaded bodies of several graphs from one another", async (g) => {
    const limiter = limiterOf(2);
    const graphs = [g, new Graph(), new Graph()];
    const closure: typeof bodies.useAsync = (...args) => bodies.useAsync(...args);
    const nodes = graphs.flatMap((graph) =>
      [bodies.use, bodies.useAsync, closure].map((body) => new ResourceLimitedNode(graph, unlimited, [limiter], body))
    );
    for (const n of range(200)) for (const node of nodes) node.tryPut(n);
    await Promise.all(graphs.map((graph) => graph.waitForAll()));
    assertEquals([Math.max(...peaksOf(limiter)), usesOf(limiter)], [1, 1800]);
  });

  test("shows each user what the last wrote to a handle in shared memory", async (g) => {
    const total = counter();
    const limiter = new ResourceLimiter([total]);
    const closure: typeof bodies.addOne = (...args) => bodies.addOne(...args);
    for (const body of [bodies.addOne, bodies.addOne, closure]) {
      range(1000).forEach(new ResourceLimitedNode(g, unlimited, [limiter], body).tryPut);
    }
    await g.waitForAll();
    assertEquals(valueOf(total), 3000);
  });

  test("gives a closure the handle itself, and a threaded body a copy", async (g) => {
    const handle: number[] = [];
    const limiter = new ResourceLimiter([handle]);
    const far = new ResourceLimitedNode(g, serial, [limiter], bodies.tell);
    const near = new ResourceLimitedNode(g, unlimited, [limiter], (n: number, _, [lent]) => {
      assertStrictEquals(lent, handle);
      lent.push(n);
    });
    range(10).forEach(near.tryPut);
    await g.waitForAll();
    assertEquals([sorted(handle), await g.call(far, 0, far)], [range(10), [[[]]]]);
  });

  test("lends a name, which a threaded body opens in a thread-local", async (g) => {
    const node = new ResourceLimitedNode(g, unlimited, [new ResourceLimiter(["main.db"])], bodies.openByName);
    range(50).forEach(node.tryPut);
    await g.waitForAll();
    assertEquals(new Set(flatten2d(await bodies.opened.values())), new Set(["main.db"]));
    await bodies.opened.clear();
  });
});
