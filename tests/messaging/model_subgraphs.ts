/** The pieces of random graphs. Each says how to wire it, and what a sequential program would make of its inputs. */

import {
  AsyncNode,
  BroadcastNode,
  BufferNode,
  CompositeNode,
  ContinueNode,
  type EdgeSource,
  FunctionNode,
  type Graph,
  IndexerNode,
  JoinNode,
  LimiterNode,
  makeEdge,
  MultifunctionNode,
  OverwriteNode,
  type Policy,
  PriorityQueueNode,
  QueueNode,
  ResourceLimitedNode,
  ResourceLimiter,
  SequencerNode,
  serial,
  SplitNode,
  unlimited,
  WriteOnceNode,
} from "@millrace/flow";
import { gate, valueOf } from "../support/gates.ts";
import { chain, queueAfter, statsOf } from "../support/graphs.ts";
import { entering, leaving } from "./bodies.ts";
import * as bodies from "./model_bodies.ts";

const { isFaulty, mix, offspringOf } = bodies;

export interface Dice {
  below(limit: number): number;
  pick<T>(choices: readonly T[]): T;
}

/** A port that broadcasts. Subgraphs never refuse what it sends, so any number of them can share it. */
export interface Stream {
  readonly port: EdgeSource<number>;
  readonly isOrdered: boolean;
}

/** What the model expects to be lost on the way. */
export interface Losses {
  failed: number;
  dropped: number;
}

export interface Subgraph extends Stream {
  model(first: number[], second: number[], losses: Losses): number[];
}

export interface Workshop {
  readonly g: Graph;
  readonly dice: Dice;
  /** Whether its messages belong to calls, which neither fail nor leave anything unmatched. */
  readonly forCalls: boolean;
  readonly limits: { what: string; most: number; seen(): number }[];
}

type Maker = (shop: Workshop, first: Stream, second: Stream) => Subgraph;

const POLICIES: Policy[] = ["queueing", "queueing", "rejecting", "lightweight", "rejectingLightweight"];

/** For a node that a queue feeds: only running bodies may overfill a node, and a queue has none. */
function expectWithinCapacity({ g, limits }: Workshop, node: { name: string }, capacity: number): void {
  limits.push({ what: `capacity of ${node.name}`, most: capacity, seen: () => statsOf(g, node).peakQueued });
}

/** Random options for a node with a body, and the way to feed it that loses nothing. */
function draft(shop: Workshop, policies = POLICIES) {
  const { g, dice, limits } = shop;
  const concurrency = dice.pick([serial, serial, 2, 3, unlimited]);
  const data = { salt: dice.below(1000), overlap: gate(), isAsync: dice.below(4) === 0 };
  const capacity = dice.pick([1, 2, 20, unlimited, unlimited]);
  const [priority, timeout] = [dice.below(12) === 0 ? 1 : 0, dice.below(6) === 0 ? 600_000 : unlimited];
  const options = { data, capacity, policy: dice.pick(policies), priority, timeout };
  function feed<Node extends Pick<FunctionNode<number, unknown>, "name" | "tryPut" | "put">>(from: Stream, node: Node) {
    limits.push({ what: `concurrency of ${node.name}`, most: concurrency, seen: () => valueOf(data.overlap.peak) });
    const isQueued = options.policy.startsWith("rejecting") || dice.below(3) === 0;
    if (isQueued) expectWithinCapacity(shop, node, capacity);
    makeEdge(isQueued ? queueAfter(g, from.port) : from.port, node);
    return node;
  }
  return { concurrency, options, feed, salt: data.salt, isOrdered: concurrency === serial };
}

/** Follows `from` with a plain node, which keeps the order if it is serial. */
function then<In, Out>(
  { g, dice }: Workshop,
  from: EdgeSource<In>,
  twins: ((message: In) => Out)[],
  concurrency = serial,
): FunctionNode<In, Out> {
  const node = new FunctionNode(g, concurrency, dice.pick(twins), { capacity: dice.pick([3, unlimited]) });
  makeEdge(from, node);
  return node;
}

function numbered({ g, dice }: Workshop, { port }: Stream): EdgeSource<bodies.Numbered> {
  const node = new FunctionNode(g, serial, dice.pick(bodies.number), { state: 0 });
  makeEdge(port, node);
  return node;
}

function fanAfter(g: Graph, ...sources: EdgeSource<number>[]): BroadcastNode<number> {
  const fan = new BroadcastNode<number>(g);
  for (const source of sources) makeEdge(source, fan);
  return fan;
}

function positionalJoin(policy: "queueing" | "reserving"): Maker {
  return (shop, first, second) => {
    const { g } = shop;
    const join = new JoinNode<[number, number]>(g, { inputs: 2, policy });
    const feed = (port: EdgeSource<number>, index: number): void =>
      makeEdge(policy === "reserving" ? queueAfter(g, port) : port, join.inputPorts[index]);
    if (first.isOrdered && second.isOrdered && !shop.forCalls) {
      [first.port, second.port].forEach(feed);
      const model: Subgraph["model"] = (as, bs) => as.slice(0, bs.length).map((a, index) => mix(a, bs[index] + 1));
      return { port: then(shop, join, bodies.mixPair), isOrdered: true, model };
    }
    // Which messages meet is a matter of chance here, so the tuples are taken apart again.
    const detour = SUBGRAPHS.boxes(shop, first, second);
    [first.port, detour.port].forEach(feed);
    const split = new SplitNode<[number, number]>(g, { outputs: 2 });
    makeEdge(join, split);
    const model: Subgraph["model"] = (ns, ...rest) => [...ns, ...detour.model(ns, ...rest)];
    return { port: fanAfter(g, ...split.outputPorts), isOrdered: false, model };
  };
}

/** The subgraphs that a call may pass. */
export const SUBGRAPHS: Record<string, Maker> = {
  function(shop, input) {
    const { concurrency, options, feed, salt, isOrdered } = draft(shop);
    const [ordered, throws] = [shop.dice.below(3) === 0, shop.dice.below(3) === 0 && !shop.forCalls];
    const data = { ...options.data, throws };
    const node = new FunctionNode(shop.g, concurrency, shop.dice.pick(bodies.scramble), { ...options, data, ordered });
    return {
      port: feed(input, node),
      isOrdered: input.isOrdered && (isOrdered || ordered),
      model(ns, _, losses) {
        const sound = ns.filter((n) => !(throws && isFaulty(n)));
        losses.failed += ns.length - sound.length;
        return sound.map((n) => mix(n, salt));
      },
    };
  },

  multifunction(shop, input) {
    const { concurrency, options, feed, isOrdered } = draft(shop);
    const port = feed(input, new MultifunctionNode(shop.g, concurrency, shop.dice.pick(bodies.breed), options));
    return { port, isOrdered: input.isOrdered && isOrdered, model: (ns) => ns.flatMap(offspringOf) };
  },

  async(shop, input) {
    const { concurrency, options, feed, salt } = draft(shop);
    const port = feed(input, new AsyncNode(shop.g, concurrency, shop.dice.pick(bodies.defer), options));
    return { port, isOrdered: false, model: (ns) => ns.map((n) => mix(n, salt)) };
  },

  resourceLimited(shop, input) {
    const { concurrency, options, feed, salt } = draft(shop, ["queueing"]);
    const handles = shop.dice.pick([["one"], ["one", "two"]]);
    const body = shop.dice.pick(bodies.borrow);
    const limiter = new ResourceLimiter(handles);
    const node = new ResourceLimitedNode(shop.g, concurrency, [limiter], body, { ...options, policy: "queueing" });
    const seen = (): number => valueOf(options.data.overlap.peak);
    shop.limits.push({ what: `handles of ${node.name}`, most: handles.length, seen });
    return { port: feed(input, node), isOrdered: false, model: (ns) => ns.map((n) => mix(n, salt)) };
  },

  cycle(shop, input) {
    const { concurrency, options, feed } = draft(shop);
    const body = shop.dice.pick(bodies.shrink);
    const node = new MultifunctionNode(shop.g, concurrency, body, { ...options, outputs: 2 });
    const entry = fanAfter(shop.g, input.port);
    // A node with a body and no capacity keeps the cycle from filling up.
    const slack = new FunctionNode(shop.g, serial, (n: number) => n);
    chain(node, slack, entry);
    feed({ port: entry, isOrdered: false }, node);
    const shrunk = (n: number): number => n < 4096 ? n : shrunk(n >>> 3);
    return { port: node.outputPorts[1], isOrdered: false, model: (ns) => ns.map(shrunk) };
  },

  boxes(shop, { port, isOrdered }) {
    const boxes = queueAfter(shop.g, then(shop, port, bodies.box));
    return { port: then(shop, boxes, bodies.unbox), isOrdered, model: (ns) => ns.map((n) => n + n % 40) };
  },

  buffer({ g, dice }, input) {
    const Buffer = dice.pick([QueueNode, BufferNode, PriorityQueueNode]);
    const buffer = new Buffer<number>(g, { capacity: dice.pick([1, 5, unlimited]) });
    makeEdge(input.port, buffer);
    return { port: fanAfter(g, buffer), isOrdered: input.isOrdered && Buffer === QueueNode, model: (ns) => ns };
  },

  sharedQueue(shop, input) {
    const queue = queueAfter(shop.g, input.port);
    const workers = bodies.scramble.map((body) => {
      const { concurrency, options } = draft(shop);
      const worker = new FunctionNode(shop.g, concurrency, body, { ...options, data: { ...options.data, salt: 7 } });
      makeEdge(queue, worker);
      expectWithinCapacity(shop, worker, options.capacity);
      return worker;
    });
    return { port: fanAfter(shop.g, ...workers), isOrdered: false, model: (ns) => ns.map((n) => mix(n, 7)) };
  },

  overwrite({ g }, { port, isOrdered }) {
    const node = new OverwriteNode<number>(g);
    makeEdge(port, node);
    return { port: node, isOrdered, model: (ns) => ns };
  },

  broadcast({ g }, first, second) {
    return { port: fanAfter(g, first.port, second.port), isOrdered: false, model: (as, bs) => [...as, ...bs] };
  },

  indexerInComposite(shop, first, second) {
    const indexer = new IndexerNode<[number, number]>(shop.g, { inputs: 2 });
    const outputs = [then(shop, indexer, bodies.mixTagged, unlimited)] as const;
    const port = new CompositeNode<[number, number], [number]>(shop.g, { inputs: indexer.inputPorts, outputs });
    [first, second].forEach((input, index) => makeEdge(input.port, port.inputPorts[index]));
    return { port, isOrdered: false, model: (as, bs) => [...as.map((n) => mix(n, 0)), ...bs.map((n) => mix(n, 1))] };
  },

  queueingJoin: positionalJoin("queueing"),

  keyedJoin(shop, input) {
    const placeOf = ([place]: bodies.Numbered): number => place;
    const join = new JoinNode(shop.g, { keys: [placeOf, placeOf] });
    const pairs = numbered(shop, input);
    for (const port of join.inputPorts) makeEdge(then(shop, pairs, bodies.echo, unlimited), port);
    return {
      port: then(shop, join, bodies.mixNumbered),
      isOrdered: false,
      model: (ns) => ns.map((n) => mix(n, n + 1)),
    };
  },
};

/** The subgraphs whose state all messages share. */
export const STATEFUL_SUBGRAPHS: Record<string, Maker> = {
  reservingJoin: positionalJoin("reserving"),

  sequencer(shop, input) {
    const sequencer = new SequencerNode(shop.g, ([place]: bodies.Numbered) => place);
    makeEdge(then(shop, numbered(shop, input), bodies.echo, unlimited), sequencer);
    return { port: then(shop, sequencer, bodies.second), isOrdered: input.isOrdered, model: (ns) => ns };
  },

  limiter({ g, dice, limits }, input) {
    const [threshold, between] = [1 + dice.below(4), gate()];
    const limiter = new LimiterNode<number>(g, threshold);
    const [first, last] = [entering, leaving].map((body) => new FunctionNode(g, unlimited, body, { data: between }));
    chain(queueAfter(g, input.port), limiter, first, last, limiter.decrementer);
    const seen = (): number => valueOf(between.peak);
    limits.push({ what: `threshold of ${limiter.name}`, most: threshold, seen });
    return { port: last, isOrdered: input.isOrdered && threshold === 1, model: (ns) => ns };
  },

  continue(shop, first, second) {
    const { options: { data }, salt } = draft(shop);
    const count = shop.dice.below(2);
    const policy = shop.dice.pick(["queueing", "lightweight"] as const);
    const node = new ContinueNode(shop.g, shop.dice.pick(bodies.saltOf), { count, data, policy });
    for (const { port } of [first, second]) makeEdge(port, node);
    const model: Subgraph["model"] = (as, bs) => Array(Math.floor((as.length + bs.length) / (count + 2))).fill(salt);
    return { port: node, isOrdered: true, model };
  },

  writeOnce(shop, input, second) {
    if (!input.isOrdered) return SUBGRAPHS.overwrite(shop, input, second);
    const node = new WriteOnceNode<number>(shop.g);
    makeEdge(fanAfter(shop.g, input.port), node);
    const model: Subgraph["model"] = (ns, _, losses) => (losses.dropped += ns.slice(1).length, ns.slice(0, 1));
    return { port: node, isOrdered: true, model };
  },
};
