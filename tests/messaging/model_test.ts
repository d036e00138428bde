/**
 * Random graphs of every node kind, against a sequential model.
 *
 * `MILLRACE_TEST_GRAPHS=2000` tries that many graphs for each property, and `MILLRACE_TEST_SEED` gives the first seed.
 */

import process from "node:process";
import { assertEquals, assertLessOrEqual } from "@std/assert";
import { BroadcastNode, Graph, InputNode, JoinNode, makeEdge } from "@millrace/flow";
import { queueAfter, range, sorted, takeAll } from "../support/graphs.ts";
import { suite, withTimeout } from "../support/harness.ts";
import { eventually } from "../support/waits.ts";
import {
  type Dice,
  type Losses,
  STATEFUL_SUBGRAPHS,
  type Stream,
  SUBGRAPHS,
  type Workshop,
} from "./model_subgraphs.ts";

const GRAPHS = Number(process.env.MILLRACE_TEST_GRAPHS ?? 20);
const FIRST_SEED = Number(process.env.MILLRACE_TEST_SEED ?? 1);
const GRAPHS_PER_TEST = 20;
const GRAPH_TIMEOUT_MS = 30_000;

function diceOf(seed: number): Dice {
  let count = 0;
  function below(limit: number): number {
    let bits = Math.imul(seed, 0x9e3779b1) + count++;
    for (const _ of range(3)) bits = Math.imul(bits ^ bits >>> 15, 0x2c1b3c6d);
    return Math.floor((bits >>> 0) / 2 ** 32 * limit);
  }
  return { below, pick: (choices) => choices[below(choices.length)] };
}

interface Network extends Workshop {
  /** What the graph's handlers have heard of. */
  readonly heard: Losses;
}

function networkOf(seed: number, forCalls: boolean): Network {
  const heard = { failed: 0, dropped: 0 };
  const g = new Graph({ onError: () => heard.failed++, onDrop: () => heard.dropped++ });
  return { g, dice: diceOf(seed), forCalls, limits: [], heard };
}

/**
 * Adds subgraphs, each fed by earlier streams. The model gives the messages of every stream, from those of the sources.
 */
function grow(shop: Workshop, sources: Stream[]) {
  const { dice, forCalls } = shop;
  const makers = Object.values(forCalls ? SUBGRAPHS : { ...SUBGRAPHS, ...STATEFUL_SUBGRAPHS });
  const streams = [...sources];
  const subgraphs = range(2 + dice.below(9)).map(() => {
    const inputs = [Math.max(0, streams.length - 1 - dice.below(3)), dice.below(streams.length)];
    const subgraph = dice.pick(makers)(shop, streams[inputs[0]], streams[inputs[1]]);
    streams.push(subgraph);
    return { subgraph, inputs };
  });
  function model(sourced: number[][], losses: Losses): number[][] {
    const lists = [...sourced];
    for (const { subgraph, inputs } of subgraphs) {
      lists.push(subgraph.model(lists[inputs[0]], lists[inputs[1]], losses));
    }
    return lists;
  }
  // A sender with one successor takes a path of its own, so most streams that feed a subgraph are left unwatched.
  const isWatched = (index: number): boolean =>
    subgraphs.every(({ inputs }) => inputs[0] !== index) || dice.below(5) === 0;
  return { streams, watched: range(streams.length).filter(isWatched), model };
}

/** Builds a graph on two sources, and returns how to start it and how to check its outcome. */
function sourcedGraph(network: Network): { start(): void; check(): void } {
  const { g, dice, heard } = network;
  // The longer lists take nodes well past the point at which they take batches.
  const lists = range(2).map(() => range(dice.pick([0, 1, 9, 60, 60, 400])).map(() => dice.below(2 ** 20)));
  const sources = lists.map((list) => new InputNode(g, () => list));
  const { streams, watched, model } = grow(network, sources.map((port) => ({ port, isOrdered: true })));
  const taps = watched.map((index) => ({ index, tap: queueAfter(g, streams[index].port) }));
  return {
    start: () => sources.forEach((source) => source.activate()),
    check() {
      const losses = { failed: 0, dropped: 0 };
      const expected = model(lists, losses);
      for (const { index, tap } of taps) {
        const arrange = streams[index].isOrdered ? (list: number[]) => list : sorted;
        assertEquals(arrange(takeAll(tap)), arrange(expected[index]), `The messages at ${tap.name}`);
      }
      assertEquals(heard, losses);
    },
  };
}

function checkLimits({ limits }: Network): void {
  for (const { what, most, seen } of limits) assertLessOrEqual(seen(), most, `The ${what}`);
}

/** Every message that a node accepted has been passed on, has failed, was cancelled, or is still there. */
function checkCounters({ g }: Network): void {
  for (const { id, name, kind, received, completed, failed, cancelled, queued, running } of g.snapshot().nodes) {
    assertEquals(running, 0, `The running bodies of ${name}`);
    const node = g.nodes[id];
    // A continue node uses up several signals for each firing, and so does a join for a tuple that was cancelled.
    if (kind === "continue" || (node instanceof JoinNode && cancelled > 0)) continue;
    const passed = completed * (node instanceof JoinNode ? node.inputPorts.length : 1);
    const isCopy = kind === "overwrite" || kind === "writeOnce";
    assertEquals(passed + failed + (isCopy ? 0 : cancelled + queued), received, `The counters of ${name}`);
  }
}

const PROPERTIES: Record<string, (seed: number) => Promise<Network>> = {
  async "emits what the model does, within its limits"(seed) {
    const network = networkOf(seed, false);
    const { start, check } = sourcedGraph(network);
    start();
    await network.g.waitForAll();
    check();
    checkLimits(network);
    return network;
  },

  async "does so after a reset in mid-flow"(seed) {
    const network = networkOf(seed, false);
    const { g, dice, heard } = network;
    const { start, check } = sourcedGraph(network);
    const moves = dice.below(1000);
    let isDone = false;
    start();
    const done = g.waitForAll().then(() => isDone = true);
    await eventually(() => isDone || g.snapshot().nodes.reduce((sum, { received }) => sum + received, 0) > moves);
    g.cancel();
    await done;
    await g.reset({ bodies: true });
    checkCounters(network);
    heard.failed = heard.dropped = 0;
    start();
    await g.waitForAll();
    check();
    return network;
  },

  async "gives each call what the model makes of its message alone, while others abort"(seed) {
    const network = networkOf(seed, true);
    const { g, dice } = network;
    const [entry, exit] = range(2).map(() => new BroadcastNode<number>(g));
    const { streams, watched, model } = grow(network, [{ port: entry, isOrdered: true }]);
    for (const index of watched) makeEdge(streams[index].port, exit);
    const controller = new AbortController();
    const calls = range(dice.pick([3, 30, 120])).map(async () => {
      const [value, signal] = [dice.below(2 ** 20), dice.pick([undefined, undefined, controller.signal])];
      const results = await g.call(entry, value, exit, { signal }).catch((reason) => {
        if (reason !== signal?.reason) throw reason;
      });
      controller.abort();
      const lists = model([[value]], { failed: 0, dropped: 0 });
      if (results) assertEquals(sorted(results), sorted(watched.flatMap((index) => lists[index])));
    });
    await Promise.all(calls);
    await g.waitForAll();
    checkLimits(network);
    assertEquals(g.snapshot().nodes.filter(({ kind, queued }) => queued > 0 && kind !== "overwrite"), []);
    return network;
  },
};

const BATCHES = { "sized by time": 0, "of one": 1, "of 1,024": 1024 };

// The harness checks that the heap is empty once the graphs are closed.
for (const [batches, batchSize] of Object.entries(BATCHES)) {
  suite(`A random graph with batches ${batches}`, (test) => {
    for (const [title, property] of Object.entries(PROPERTIES)) {
      for (let done = 0; done < GRAPHS; done += GRAPHS_PER_TEST) {
        const seeds = range(Math.min(GRAPHS_PER_TEST, GRAPHS - done)).map((offset) => FIRST_SEED + done + offset);
        test(`${title}, seeds ${seeds[0]} to ${seeds.at(-1)}`, async () => {
          for (const seed of seeds) {
            try {
              const network = await withTimeout(property(seed), GRAPH_TIMEOUT_MS);
              checkCounters(network);
              await network.g.close();
            } catch (cause) {
              throw new Error(`Failed with MILLRACE_TEST_SEED=${seed} MILLRACE_TEST_GRAPHS=1: ${cause}`, { cause });
            }
          }
        }, { batchSize });
      }
    }
  });
}
