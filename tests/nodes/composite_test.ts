import { assertEquals, assertFalse, assertStrictEquals, assertThrows } from "@std/assert";
import {
  BroadcastNode,
  CompositeNode,
  FunctionNode,
  Graph,
  JoinNode,
  LimiterNode,
  makeEdge,
  QueueNode,
  removeEdge,
  serial,
} from "@millrace/flow";
import { increment } from "../messaging/bodies.ts";
import { collect, queueAfter, queueInto, range, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";

class Adder extends CompositeNode<[number, number], [number]> {
  constructor(g: Graph) {
    const pairs = new JoinNode<[number, number]>(g, { inputs: 2 });
    const sum = new FunctionNode(g, serial, ([a, b]: [number, number]) => a + b);
    makeEdge(pairs, sum);
    super(g, { inputs: pairs.inputPorts, outputs: [sum], name: "adder" });
  }
}

suite("CompositeNode", (test) => {
  test("stands for the ports of its inner nodes", async (g) => {
    const adder = new Adder(g);
    const sums = collect(g, adder);
    queueInto(g, adder, [1, 2]);
    queueInto(g, adder.inputPorts[1], [10, 20]);
    await g.waitForAll();
    assertEquals(sums, [11, 22]);
    assertEquals([adder.name, adder.kind, g.nodes[2]], ["adder", "composite", adder]);
  });

  test("adds no buffering: a refusal, a get and a removed edge are the inner node's", (g) => {
    const limiter = new LimiterNode<number>(g, 2);
    const queue = queueAfter(g, limiter);
    const box = new CompositeNode(g, { inputs: [limiter, limiter.decrementer], outputs: [queue] });
    assertEquals(range(3).map(box.inputPorts[0].tryPut), [true, true, false]);
    assertEquals(takeAll(box.outputPorts[0]), [0, 1]);
    const outside = queueAfter(g, box);
    removeEdge(queue, outside);
    box.inputPorts[1].tryPut(null);
    box.inputPorts[0].tryPut(2);
    assertEquals([takeAll(outside), takeAll(queue)], [[], [2]]);
  });

  test("may have only inputs or only outputs", (g) => {
    const queue = new QueueNode<number>(g);
    const sink = new CompositeNode(g, { inputs: [queue] });
    const source = new CompositeNode(g, { outputs: [queue] });
    sink.inputPorts[0].tryPut(1);
    assertEquals([takeAll(source.outputPorts[0]), sink.outputPorts, source.inputPorts], [[1], [], []]);
    assertThrows(() => makeEdge<number>(sink as never, queue), Error, "emits messages");
    assertThrows(() => makeEdge(queue, source as never), Error, "takes messages");
  });

  test("nests, and serves as the entry and exit of a call", async (g) => {
    const [fan, adder, next] = [new BroadcastNode<number>(g), new Adder(g), new FunctionNode(g, serial, increment)];
    for (const port of adder.inputPorts) makeEdge(fan, port);
    const doubler = new CompositeNode(g, { inputs: [fan], outputs: [adder] });
    makeEdge(doubler, next);
    const outer = new CompositeNode(g, { inputs: [doubler], outputs: [next, doubler] });
    assertStrictEquals(outer.outputPorts[1], adder.outputPorts[0]);
    assertEquals(await g.call(outer, 20, outer), [41]);
    assertEquals(await g.call(outer, 20, outer.outputPorts[1]), [40]);
  });

  test("keeps its ports, but not its inner edges, through a reset of edges", async (g) => {
    const fan = new BroadcastNode<number>(g);
    const queue = queueAfter(g, fan);
    const box = new CompositeNode(g, { inputs: [fan], outputs: [queue] });
    await g.reset({ edges: true });
    box.inputPorts[0].tryPut(1);
    makeEdge(fan, queue);
    box.inputPorts[0].tryPut(2);
    assertEquals(takeAll(box.outputPorts[0]), [2]);
  });

  test("cannot be cloned", (g) => assertFalse("clone" in new Adder(g)));

  test("refuses what is not a port of its own graph, and then adds no node", (g) => {
    const foreign = new QueueNode<number>(new Graph(), { name: "foreign" });
    assertThrows(() => new CompositeNode(g, { inputs: [foreign] }), Error, '"foreign" belongs to another graph');
    assertThrows(() => new CompositeNode(g, { outputs: [{} as never] }), Error, "outputs[0]");
    assertThrows(() => new CompositeNode(g, { inputs: 2 as never }), Error, "an array of ports");
    assertEquals(g.nodes, []);
  });
});
