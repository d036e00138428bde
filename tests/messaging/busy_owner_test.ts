/** Threaded nodes must reach each other through every routing node while the owner never yields. */

import { assertEquals } from "@std/assert";
import {
  BroadcastNode,
  CompositeNode,
  type EdgeSource,
  type EdgeTarget,
  FunctionNode,
  type Graph,
  IndexerNode,
  JoinNode,
  LimiterNode,
  makeEdge,
  QueueNode,
  serial,
  SplitNode,
} from "@millrace/flow";
import { counter, valueOf } from "../support/gates.ts";
import { chain, queueInto, range } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { spinUntil } from "../support/waits.ts";
import { counted, withText } from "./bodies.ts";

/** More than one hold of the lock forwards. */
const COUNT = 5000;

type Pair = [number, string];
type Route = (g: Graph, from: EdgeSource<Pair>, to: EdgeTarget<unknown> & EdgeSource<unknown>) => void;

function joined(policy: "queueing" | "reserving"): Route {
  return (g, from, to) => {
    const join = new JoinNode<[Pair, Pair]>(g, { inputs: 2, policy });
    for (const port of join.inputPorts) makeEdge(from, queueInto(g, port));
    makeEdge(join, to);
  };
}

const ROUTES: Record<string, Route> = {
  "BroadcastNode": (g, from, to) => chain<unknown>(from, new BroadcastNode(g), to),
  "LimiterNode with feedback": (g, from, to) => {
    const limiter = new LimiterNode(g, 2);
    chain<unknown>(from, new QueueNode(g), limiter, to, limiter.decrementer);
  },
  "queueing JoinNode": joined("queueing"),
  "reserving JoinNode": joined("reserving"),
  "SplitNode": (g, from, to) => {
    const split = new SplitNode<Pair>(g, { outputs: 2 });
    makeEdge(from, split);
    makeEdge(split.outputPorts[1], to);
  },
  "IndexerNode": (g, from, to) => chain<unknown>(from, new IndexerNode<[unknown]>(g, { inputs: 1 }), to),
  "CompositeNode": (g, from, to) => {
    const inner = new QueueNode(g);
    chain<unknown>(from, new CompositeNode(g, { inputs: [inner], outputs: [inner] }), to);
  },
  "full QueueNode": (g, from, to) => chain<unknown>(from, new QueueNode(g, { capacity: 1 }), to),
  "chain of 300 BroadcastNodes": (g, from, to) =>
    chain<unknown>(from, ...range(300).map(() => new BroadcastNode(g)), to),
};

suite("While the owner is in a busy loop", (test) => {
  for (const [name, route] of Object.entries(ROUTES)) {
    test(`messages pass through a ${name}`, async (g) => {
      const count = name.startsWith("chain") ? 20 : COUNT;
      const arrived = counter();
      const first = new FunctionNode(g, serial, withText);
      route(g, first, new FunctionNode(g, serial, counted<unknown>, { data: arrived, capacity: 4 }));
      // Threads may need the owner to start.
      first.tryPut(0);
      await g.waitForAll();
      for (let n = 1; n < count; n++) first.tryPut(n);
      spinUntil(() => valueOf(arrived) >= count);
      assertEquals(valueOf(arrived), count);
    }, { minThreads: 1 });
  }
});
