import { assert, assertEquals, assertFalse, assertRejects } from "@std/assert";
import {
  BroadcastNode,
  BufferNode,
  FunctionNode,
  type Graph,
  InputNode,
  JoinNode,
  LimiterNode,
  makeEdge,
  OverwriteNode,
  PriorityQueueNode,
  QueueNode,
  RefusedError,
  removeEdge,
  SequencerNode,
  SplitNode,
  unlimited,
} from "@millrace/flow";
import { entering, leaving } from "../messaging/bodies.ts";
import { gate, valueOf } from "../support/gates.ts";
import { chain, collect, queueAfter, queueInto, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";

type Pair = [number, number];

function reservingJoin(g: Graph): JoinNode<Pair> {
  return new JoinNode<Pair>(g, { inputs: 2, policy: "reserving" });
}

suite("JoinNode, reserving", (test) => {
  test("refuses every direct put, and no wait would help", async (g) => {
    const join = reservingJoin(g);
    const seen = collect(g, join);
    queueInto(g, join.inputPorts[1], [1]);
    assertFalse(join.inputPorts[0].tryPut(1));
    await assertRejects(() => join.inputPorts[0].put(1), RefusedError);
    await g.waitForAll();
    assertEquals(seen, []);
  });

  test("makes a sender that keeps nothing drop its message", async (g) => {
    const [fan, join] = [new BroadcastNode<number>(g), reservingJoin(g)];
    makeEdge(fan, join);
    const other = queueInto(g, join.inputPorts[1], [2]);
    const seen = collect(g, join);
    fan.tryPut(1);
    await g.waitForAll();
    assertEquals([seen, statsOf(g, fan).dropped, takeAll(other)], [[], 1, [2]]);
  }, { graph: { onDrop() {} } });

  test("leaves an unmatched message available to a get and to another successor", async (g) => {
    const join = reservingJoin(g);
    collect(g, join);
    const left = queueInto(g, join, [1, 2]);
    await g.waitForAll();
    assertEquals(left.tryGet(), { value: 1 });
    const others = collect(g, left);
    await g.waitForAll();
    assertEquals([others, statsOf(g, join).queued], [[2], 0]);
  });

  test("takes nothing while its successor refuses, and goes on when that has room", async (g) => {
    const [join, limiter] = [reservingJoin(g), new LimiterNode<Pair>(g, 1)];
    makeEdge(join, limiter);
    const out = queueAfter(g, limiter);
    const queues = join.inputPorts.map((port) => queueInto(g, port, [1, 2, 3]));
    await g.waitForAll();
    limiter.decrementer.tryPut(null);
    await g.waitForAll();
    assertEquals([takeAll(out), queues.map(takeAll)], [[[1, 1], [2, 2]], [[3], [3]]]);
  });

  test("waits while a predecessor is reserved from outside", async (g) => {
    const join = reservingJoin(g);
    const seen = collect(g, join);
    const left = queueInto(g, join, [1, 2, 3]);
    const right = queueInto(g, join.inputPorts[1]);
    for (const [end, expected] of [[() => left.tryRelease(), [1, 0]], [() => left.tryConsume(), [3, 0]]] as const) {
      assert(left.tryReserve());
      right.tryPut(0);
      await g.waitForAll();
      assertEquals(seen, []);
      end();
      await g.waitForAll();
      assertEquals(seen.splice(0), [[...expected]]);
    }
  });

  test("uses any predecessor of a port that has a message", async (g) => {
    const join = reservingJoin(g);
    const seen = collect(g, join);
    for (const items of [[], [1], [2, 3]]) queueInto(g, join, items);
    queueInto(g, join.inputPorts[1], [0, 0, 0, 0]);
    await g.waitForAll();
    assertEquals(sorted(seen.map(([left]) => left)), [1, 2, 3]);
  });

  test("takes nothing over an edge that was removed", async (g) => {
    const join = reservingJoin(g);
    const seen = collect(g, join);
    const left = queueInto(g, join, [1]);
    await g.waitForAll();
    removeEdge(left, join);
    queueInto(g, join.inputPorts[1], [2]);
    await g.waitForAll();
    assertEquals([seen, takeAll(left)], [[], [1]]);
  });

  test("reserves from a source, a sequencer, a priority queue, a buffer and an overwrite node", async (g) => {
    const source = new InputNode(g, range(300));
    const holders = [
      new SequencerNode(g, (n: number) => n),
      new PriorityQueueNode<number>(g),
      new BufferNode<number>(g),
    ];
    const setting = new OverwriteNode<number>(g);
    const join = new JoinNode<number[]>(g, { inputs: 5, policy: "reserving" });
    [source, ...holders, setting].forEach((sender, port) => makeEdge(sender, join.inputPorts[port]));
    const seen = collect(g, join);
    for (const n of range(300)) for (const holder of holders) holder.tryPut(n * 7 % 300);
    setting.tryPut(42);
    source.activate();
    await g.waitForAll();
    assertEquals(seen.map((tuple) => tuple.toSpliced(3, 1)), range(300).map((n) => [n, n, 299 - n, 42]));
    assertEquals(sorted(seen.map((tuple) => tuple[3])), range(300));
  });

  test("goes idle, with nothing lost or doubled, when one queue feeds two of its ports", async (g) => {
    const join = reservingJoin(g);
    const seen = collect(g, join);
    const both = queueInto(g, join, range(3));
    makeEdge(both, join.inputPorts[1]);
    await g.waitForAll();
    assertEquals([...seen.flat(), ...takeAll(both)], range(3));
  });

  test("finds the tuple where one port's only predecessor also feeds another port", async (g) => {
    for (const only of [0, 1]) {
      const join = reservingJoin(g);
      const shared = queueInto(g, join.inputPorts[only], [1]);
      makeEdge(shared, join.inputPorts[1 - only]);
      queueInto(g, join.inputPorts[1 - only], [2]);
      await g.waitForAll();
      assertEquals(takeAll(join), [only === 0 ? [1, 2] : [2, 1]]);
    }
  });

  test("goes idle behind another join, which cannot be reserved and keeps its tuple", async (g) => {
    const first = new JoinNode<[number]>(g, { inputs: 1 });
    const join = new JoinNode<[[number], number]>(g, { inputs: 2, policy: "reserving" });
    makeEdge(first, join);
    const seen = collect(g, join);
    queueInto(g, join.inputPorts[1], [2]);
    first.inputPorts[0].tryPut(1);
    await g.waitForAll();
    assertEquals([seen, takeAll(first)], [[], [[1]]]);
  });

  test("does not deadlock with joins that want the same buffers in other orders", async (g) => {
    const between = gate();
    const tokens = range(2).map(() => new QueueNode<number>(g));
    const outs = [[0, 1], [1, 0], [0, 1]].map((order) => {
      const join = new JoinNode<[number, number, number]>(g, { inputs: 3, policy: "reserving" });
      const split = new SplitNode<[number, number, number]>(g, { outputs: 3 });
      const first = new FunctionNode(g, unlimited, entering, { data: between });
      const last = new FunctionNode(g, unlimited, leaving, { data: between });
      makeEdge(join, split);
      chain(split.outputPorts[2], first, last);
      order.forEach((token, port) => chain(last, tokens[token], join.inputPorts[port]));
      queueInto(g, join.inputPorts[2], range(500));
      return queueAfter(g, last);
    });
    for (const token of tokens) token.tryPut(0);
    await g.waitForAll();
    assertEquals(outs.map(takeAll), outs.map(() => range(500)));
    assertEquals([valueOf(between.peak), tokens.map((token) => takeAll(token).length)], [1, [1, 1]]);
  });

  test("gives a get every tuple that sorting predecessors can make", (g) => {
    const join = reservingJoin(g);
    const senders = [new PriorityQueueNode<number>(g), new SequencerNode(g, (n: number) => n)];
    senders.forEach((sender, port) => {
      makeEdge(sender, join.inputPorts[port]);
      range(3).forEach(sender.tryPut);
    });
    assertEquals(takeAll(join), [[2, 0], [1, 1], [0, 2]]);
  });
});
