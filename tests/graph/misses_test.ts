import { assertEquals, assertStringIncludes } from "@std/assert";
import {
  BroadcastNode,
  FunctionNode,
  Graph,
  JoinNode,
  makeEdge,
  OverwriteNode,
  serial,
  toTable,
  WriteOnceNode,
} from "@millrace/flow";
import { echo } from "../flows/bodies.ts";
import { assertStats, warningsOf } from "../support/checks.ts";
import { putAll, queueAfter, queueInto, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";

suite("A successor that refuses what another takes", (test) => {
  for (const which of ["first", "last"]) {
    test(`has missed it, and onMiss is told, if its edge is the ${which}`, async () => {
      const heard: unknown[] = [];
      const g = new Graph({ onMiss: (...told) => heard.push(told), onDrop: () => heard.push("dropped") });
      const [sender, once] = [
        new FunctionNode(g, serial, echo<string>),
        new WriteOnceNode<string>(g, { name: "once" }),
      ];
      if (which === "first") makeEdge(sender, once);
      const all = queueAfter(g, sender);
      if (which === "last") makeEdge(sender, once);
      putAll(sender, ["a", "b", "c"]);
      await g.waitForAll();
      assertEquals([heard, takeAll(all)], [[["b", "once"], ["c", "once"]], ["a", "b", "c"]]);
      assertStats(g, once, { received: 1, missed: 2 });
      assertStats(g, sender, { dropped: 0, missed: 0 });
      assertEquals(toTable(g).split("\n").map((line) => line.split(" ").at(-1)), ["missed", "0", "2", "0"]);
    });
  }

  test("has not missed a value that it goes on to pull", async (g) => {
    const [value, join] = [
      new OverwriteNode<number>(g),
      new JoinNode<[number, number]>(g, { inputs: 2, policy: "reserving" }),
    ];
    makeEdge(value, join.inputPorts[0]);
    queueInto(g, join.inputPorts[1], [2]);
    const [all, pairs] = [queueAfter(g, value), queueAfter(g, join)];
    assertEquals(await warningsOf(() => (value.tryPut(1), g.waitForAll())), []);
    assertEquals([takeAll(all), takeAll(pairs), statsOf(g, join).missed], [[1], [[1, 2]], 0]);
  });

  test("warns once without onMiss, and has missed nothing that all refused", async () => {
    const g = new Graph({ onDrop() {} });
    const sender = new BroadcastNode<number>(g);
    const [early, late] = [new WriteOnceNode<number>(g, { name: "early" }), new WriteOnceNode<number>(g)];
    early.tryPut(0);
    for (const next of [early, late]) makeEdge(sender, next);
    const warnings = await warningsOf(() => (putAll(sender, [1, 2, 3]), g.waitForAll()));
    assertEquals(warnings.length, 1);
    assertStringIncludes(warnings[0], '"early" missed a message');
    assertEquals(g.snapshot().nodes.map(({ dropped, missed }) => [dropped, missed]), [[2, 0], [0, 1], [0, 0]]);
  });
});
