/** Nothing may grow faster than the work: each row sets a job against a tenth of itself. */
import { FunctionNode, Graph, InputNode, makeEdge, QueueNode, serial, unlimited } from "@millrace/flow";
import * as bodies from "../bodies/numbers.ts";
import { flowSide, numberSink, streamTrial } from "../harness/flow_side.ts";
import { numbers, threeStages } from "../harness/numbers.ts";
import type { Row, Side, Trial } from "../harness/row.ts";
import { Tally } from "../harness/tally.ts";
import { addOne } from "../workloads.ts";

function tenfold(name: string, work: string, size: number, open: (size: number) => Trial): Row {
  const side = (size: number): Side => flowSide({ name: size.toLocaleString("en") }, () => open(size));
  return { name, work, ours: side(10 * size), peers: [side(size)], targets: [{ cost: 12 }] };
}

/** Times the whole life of a graph that `start` builds and feeds. */
function freshGraph(right: Tally, start: (g: Graph, tally: Tally) => void): Trial {
  const tally = new Tally();
  return {
    async run(): Promise<void> {
      const g = new Graph();
      start(g, tally);
      await g.waitForAll();
      await g.close();
    },
    check: () => tally.settle(right),
  };
}

function chain(nodes: number): Trial {
  const messages = 500;
  return freshGraph(Tally.of(messages, (n) => n + nodes), (g, tally) => {
    const stages = Array.from({ length: nodes }, () => new FunctionNode(g, unlimited, bodies.addOne));
    for (let index = 1; index < nodes; index++) makeEdge(stages[index - 1], stages[index]);
    makeEdge(stages[nodes - 1], numberSink(g, tally));
    for (let n = 0; n < messages; n++) stages[0].tryPut(n);
  });
}

function backlog(depth: number): Trial {
  return freshGraph(Tally.of(depth, addOne), (g, tally) => {
    const queue = new QueueNode<number>(g);
    const stage = new FunctionNode(g, serial, bodies.addOne, { policy: "rejecting" });
    makeEdge(stage, numberSink(g, tally));
    for (let n = 0; n < depth; n++) queue.tryPut(n);
    makeEdge(queue, stage);
  });
}

function flood(messages: number): Trial {
  return streamTrial(numbers(messages), threeStages(unlimited));
}

/** A chain of queues that ends in a capacity. */
function boundedChain(nodes: number): Trial {
  const messages = 200;
  return freshGraph(Tally.of(messages, (n) => n), (g, tally) => {
    const source = new InputNode(g, Array.from({ length: messages }, (_, n) => n));
    const queues = Array.from({ length: nodes }, () => new QueueNode<number>(g));
    makeEdge(source, queues[0]);
    const last = queues.reduce((from, to) => (makeEdge(from, to), to));
    makeEdge(last, new FunctionNode(g, serial, (n: number) => tally.add(n), { capacity: 1 }));
    source.activate();
  });
}

/** Calls that are aborted one by one, newest first. Half wait their turn, and half are running and watch their signals. */
function aborts(calls: number): Trial {
  const tally = new Tally();
  return {
    async run(): Promise<void> {
      const g = new Graph();
      const { promise: released, resolve: release } = Promise.withResolvers<void>();
      const node = new FunctionNode(g, calls / 2, (_: number, { signal }) => signal.aborted ? undefined : released, {
        timeout: 60_000,
      });
      const callers = Array.from({ length: calls }, (_, n) => {
        const controller = new AbortController();
        return { controller, ended: g.call(node, n, node, { signal: controller.signal }).catch(() => tally.add(n)) };
      });
      for (const { controller, ended } of callers.toReversed()) {
        controller.abort(null);
        await ended;
      }
      release();
      await g.close();
    },
    check: () => tally.settle(Tally.of(calls, (n) => n)),
  };
}

function retries(count: number): Trial {
  return freshGraph(Tally.of(count, (n) => n), (g, tally) => {
    const outage = Promise.withResolvers<void>();
    let attempts = 0;
    const node = new FunctionNode(g, unlimited, async (n: number) => {
      if (++attempts === count) outage.reject(new Error("The connection has dropped"));
      if (attempts <= count) await outage.promise;
      tally.add(n);
    }, { retries: 1 });
    for (let n = 0; n < count; n++) node.tryPut(n);
  });
}

export const rows: readonly Row[] = [
  tenfold("growth-messages", "Ten times the messages through three threaded nodes", 50_000, flood),
  tenfold("growth-nodes", "Ten times the nodes in a chain that is built, run and closed", 100, chain),
  tenfold("growth-depth", "Ten times the depth of a queue that is filled, then drained", 30_000, backlog),
  tenfold("growth-bounded", "Ten times the queues in a chain that ends in a capacity", 100, boundedChain),
  tenfold("growth-aborts", "Ten times the calls, running or waiting, that are aborted one by one", 2_000, aborts),
  tenfold("growth-retries", "Ten times the async bodies that fail together, and are tried again", 2_000, retries),
];
