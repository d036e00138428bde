import { assert, assertEquals, assertFalse, assertRejects, assertThrows } from "@std/assert";
import {
  currentThreadIndex,
  FunctionNode,
  type Graph,
  type JoinKey,
  JoinNode,
  makeEdge,
  NodeError,
  RefusedError,
  unlimited,
} from "@millrace/flow";
import { negate, same } from "../messaging/bodies.ts";
import { nodeErrorOf } from "../support/checks.ts";
import { collect, queueInto, range, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";

function byInitial(g: Graph): JoinNode<[string, string]> {
  const initial = (word: string): string => word[0];
  return new JoinNode(g, { keys: [initial, initial], name: "initials" });
}

suite("JoinNode, key-matching", (test) => {
  test("emits tuples in the order of their completion, and lets unmatched messages wait", async (g) => {
    const join = byInitial(g);
    assert(["ant", "bee", "cat"].every(join.inputPorts[0].tryPut));
    assert(["cow", "dog", "ape"].every(join.inputPorts[1].tryPut));
    await g.waitForAll();
    assertEquals([takeAll(join), statsOf(g, join).queued], [[["cat", "cow"], ["ant", "ape"]], 2]);
  });

  test("has a tuple for a get straight after the put that completes it", (g) => {
    const join = byInitial(g);
    join.inputPorts[0].tryPut("ant");
    join.inputPorts[1].tryPut("ape");
    assertEquals(join.tryGet(), { value: ["ant", "ape"] });
  });

  test("takes a key again as soon as its tuple is formed", (g) => {
    const join = byInitial(g);
    const pairs = [["ant", "ape"], ["asp", "auk"]];
    for (const pair of pairs) assert(pair.every((word, port) => join.inputPorts[port].tryPut(word)));
    assertEquals<string[][]>(takeAll(join), pairs);
  });

  test("refuses a direct put of a duplicate, and keeps the first", async (g) => {
    const join = byInitial(g);
    assertEquals(["ant", "asp"].map(join.inputPorts[0].tryPut), [true, false]);
    await assertRejects(() => join.inputPorts[0].put("auk"), RefusedError, "initials");
    join.inputPorts[1].tryPut("ape");
    assertEquals([takeAll(join), statsOf(g, join).dropped], [[["ant", "ape"]], 0]);
  });

  const dropped: unknown[] = [];
  test("drops a duplicate that comes over an edge, and does not jam the queue that sent it", async (g) => {
    const join = byInitial(g);
    queueInto(g, join, ["ant", "asp", "bee"]);
    await g.waitForAll();
    queueInto(g, join.inputPorts[1], ["bat", "ape"]);
    await g.waitForAll();
    assertEquals(takeAll(join), [["bee", "bat"], ["ant", "ape"]]);
    assertEquals([dropped, statsOf(g, join).dropped], [[["asp", "initials"]], 1]);
  }, { graph: { onDrop: (...drop) => dropped.push(drop) } });

  test("compares keys as a Map does", (g) => {
    const keys = [1, "1", 1n, true, NaN, null, undefined, "", 0, "__proto__", Symbol("key")];
    const itself = (key: JoinKey): JoinKey => key;
    const join = new JoinNode(g, { keys: [itself, itself] });
    assert(keys.every(join.inputPorts[0].tryPut));
    assertFalse(join.inputPorts[0].tryPut(-0));
    assert(keys.toReversed().every(join.inputPorts[1].tryPut));
    assertEquals(takeAll(join), keys.toReversed().map((key) => [key, key]));
  });

  test("runs each port's own function on the owner, for messages from any thread", async (g) => {
    const threads = new Set<number>();
    const keyOf = (sign: number) => (n: number) => (threads.add(currentThreadIndex()), sign * n);
    const join = new JoinNode(g, { keys: [keyOf(1), keyOf(-1)] });
    const nodes = [same<number>, negate].map((body) => new FunctionNode(g, unlimited, body));
    nodes.forEach((node, port) => makeEdge(node, join.inputPorts[port]));
    const seen = collect(g, join);
    for (const n of range(3000)) [n, 2999 - n].forEach((value, port) => nodes[port].tryPut(value));
    await g.waitForAll();
    assertEquals(seen.sort(([a], [b]) => a - b), range(3000).map((n) => [n, -n]));
    assertEquals([...threads], [0]);
  });

  test("throws to a direct put whose key function throws or returns an object", (g) => {
    const join = new JoinNode(g, { keys: [(message: { id: number }) => message.id], name: "ids" });
    assertEquals(assertThrows(() => join.inputPorts[0].tryPut(null as never), NodeError).node, "ids");
    assertThrows(() => join.inputPorts[0].tryPut({ id: [] as never }), NodeError, "a primitive");
    assertFalse(g.isCancelled);
  });

  test("fails the graph when a key function throws on a message from an edge", async (g) => {
    const join = new JoinNode(g, { keys: [(message: { id: number }) => message.id], name: "ids" });
    queueInto(g, join, [null as never]);
    const { node, cause, input } = await nodeErrorOf(g.waitForAll());
    assertEquals([node, (cause as Error).name, input], ["ids", "TypeError", null]);
  });
});
