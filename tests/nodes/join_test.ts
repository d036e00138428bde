import { assert, assertEquals, assertFalse, assertStrictEquals, assertThrows } from "@std/assert";
import { FunctionNode, type Graph, JoinNode, makeEdge, serial, unlimited, WriteOnceNode } from "@millrace/flow";
import { same } from "../messaging/bodies.ts";
import { collect, queueAfter, queueInto, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";

const MAKERS: Record<string, (g: Graph, inputs: number) => JoinNode<number[]>> = {
  "queueing": (g, inputs) => new JoinNode<number[]>(g, { inputs }),
  "reserving": (g, inputs) => new JoinNode<number[]>(g, { inputs, policy: "reserving" }),
  "key-matching": (g, inputs) => new JoinNode<number[]>(g, { keys: range(inputs).map(() => (n: number) => n % 1000) }),
};

/** Gives each port `count` numbers, whose thousands are the port. Returns the tuples that they make. */
function feed(g: Graph, join: JoinNode<number[]>, count: number): number[][] {
  join.inputPorts.forEach((port, index) => queueInto(g, port, range(count).map((n) => 1000 * index + n)));
  return range(count).map((n) => join.inputPorts.map((_, index) => 1000 * index + n));
}

suite("JoinNode", (test) => {
  for (const [kind, make] of Object.entries(MAKERS)) {
    test(`${kind}: broadcasts one message from each port, in port order, for 1 to 50 ports`, async (g) => {
      for (const inputs of [1, 2, 3, 10, 50]) {
        const join = make(g, inputs);
        const echo = new FunctionNode(g, serial, same<number[]>);
        makeEdge(join, echo);
        const seen = [collect(g, join), collect(g, echo)];
        const tuples = feed(g, join, 5);
        await g.waitForAll();
        assertEquals(seen, [tuples, tuples]);
      }
    });

    test(`${kind}: uses up its inputs only for a get or a successor, and cannot be reserved`, async (g) => {
      const join = make(g, 2);
      assertEquals(join.tryGet(), undefined);
      const [first, second, ...rest] = feed(g, join, 4);
      await g.waitForAll();
      assertEquals([join.tryReserve(), join.tryRelease(), join.tryConsume()], [undefined, false, false]);
      assertEquals(join.tryGet(), { value: first });
      const once = new WriteOnceNode<number[]>(g);
      makeEdge(join, once);
      await g.waitForAll();
      assertEquals(once.tryGet(), { value: second });
      const seen = collect(g, join);
      await g.waitForAll();
      assertEquals([seen, join.tryGet()], [rest, undefined]);
    });

    test(`${kind}: loses nothing in front of a rejecting node`, async (g) => {
      const join = make(g, 3);
      const picky = new FunctionNode(g, serial, same<number[]>, { policy: "rejecting" });
      makeEdge(join, picky);
      const seen = collect(g, picky);
      const tuples = feed(g, join, 300);
      await g.waitForAll();
      assertEquals(seen, tuples);
    });

    test(`${kind}: uses each message once when threads race to its ports`, async (g) => {
      const join = make(g, 3);
      const out = queueAfter(g, join);
      const racers = join.inputPorts.map((port) => {
        const racer = new FunctionNode(g, unlimited, same<number>);
        makeEdge(racer, queueInto(g, port));
        return racer;
      });
      for (const n of range(1000)) for (const racer of racers) racer.tryPut(n);
      await g.waitForAll();
      const tuples = takeAll(out);
      for (const port of range(3)) assertEquals(sorted(tuples.map((tuple) => tuple[port])), range(1000));
    });

    test(`${kind}: is empty after a reset, and so is its clone`, async (g) => {
      const join = make(g, 2);
      feed(g, join, 1);
      queueInto(g, join.inputPorts[0], [5]);
      await g.waitForAll();
      const clone = join.clone();
      assertEquals([clone.tryGet(), clone.inputPorts.length], [undefined, 2]);
      await g.reset({ edges: true });
      queueInto(g, join.inputPorts[1], [1005]);
      await g.waitForAll();
      assertEquals(join.tryGet(), undefined);
      queueInto(g, join.inputPorts[0], [2005]);
      await g.waitForAll();
      assertEquals(takeAll(join), [[2005, 1005]]);
    });
  }

  test("queueing: matches the n-th arrival at each port, and lets the surplus wait", async (g) => {
    const join = new JoinNode<[number, string]>(g, { inputs: 2 });
    const seen = collect(g, join);
    assert([1, 2, 3].every(join.inputPorts[0].tryPut) && ["a", "b"].every(join.inputPorts[1].tryPut));
    await g.waitForAll();
    assertEquals([seen, statsOf(g, join).queued], [[[1, "a"], [2, "b"]], 1]);
    join.inputPorts[1].tryPut("c");
    await g.waitForAll();
    assertEquals(seen[2], [3, "c"]);
  });

  test("queueing: passes elements by reference, `undefined` among them", (g) => {
    const join = new JoinNode<[URL, undefined]>(g, { inputs: 2 });
    const url = new URL("file:///mill");
    join.inputPorts[0].tryPut(url);
    join.inputPorts[1].tryPut(undefined);
    const [tuple] = takeAll(join);
    assertStrictEquals(tuple[0], url);
    assertEquals(tuple, [url, undefined]);
  });

  for (const kind of ["queueing", "key-matching"]) {
    test(`${kind}: an edge to a threaded body copies unmatched messages, or throws and changes nothing`, async (g) => {
      const options = kind === "queueing" ? { inputs: 2 } as const : { keys: [() => 0, () => 0] } as const;
      const [good, bad] = range(2).map(() => new JoinNode<[unknown, number]>(g, options));
      const echo = new FunctionNode(g, serial, same<unknown>);
      const seen = collect(g, echo);
      const list = [1];
      good.inputPorts[0].tryPut(list);
      bad.inputPorts[0].tryPut(range);
      await g.waitForAll();
      makeEdge(good, echo);
      assertThrows(() => makeEdge(bad, echo), TypeError);
      list.push(2);
      for (const join of [good, bad]) join.inputPorts[1].tryPut(7);
      await g.waitForAll();
      assertEquals([seen, takeAll(bad)], [[[[1], 7]], [[range, 7]]]);
      assertFalse(g.isCancelled);
    });
  }

  test("refuses bad options, naming the one at fault", (g) => {
    const key = (n: number): number => n;
    const cases: [object, string][] = [
      [{}, "inputs"],
      [{ inputs: 0 }, "inputs"],
      [{ inputs: 2.5 }, "inputs"],
      [{ inputs: 2, policy: "rejecting" }, "policy"],
      [{ keys: [] }, "keys"],
      [{ keys: key }, "keys"],
      [{ keys: [key, "id"] }, "keys[1]"],
      [{ keys: [key], inputs: 2 }, "inputs"],
      [{ keys: [key], policy: "reserving" }, "policy"],
    ];
    for (const [options, text] of cases) assertThrows(() => new JoinNode(g, options as never), Error, text);
    assertEquals(g.nodes, []);
  });
});
