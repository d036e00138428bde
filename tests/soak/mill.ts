/** A graph with every kind of node, through which each message takes one of eight routes to the same end. */

import {
  AsyncNode,
  BroadcastNode,
  BufferNode,
  CompositeNode,
  ContinueNode,
  type EdgeSource,
  type EdgeTarget,
  FunctionNode,
  type Graph,
  IndexerNode,
  InputNode,
  JoinNode,
  LimiterNode,
  makeEdge,
  MultifunctionNode,
  OverwriteNode,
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
import * as bodies from "./bodies.ts";
import { type Fate, ROUTES, Site } from "./bodies.ts";

type Pair = [number, number];
type Route = readonly [entry: EdgeTarget<number>, exit: EdgeSource<number>];

/** Keeps memory flat, however many messages there are. A failed message keeps its slot, so it exceeds the kills. */
const IN_FLIGHT = 8192;

/** For a few nodes only, as back-pressure keeps the nodes before them from batching. */
const capacity = 64;

/** The sites on each route at which a message may strike, besides the two before the routes part. */
const ROUTE_SITES: readonly (Site | undefined)[] = [Site.ordered, Site.async, Site.resource, Site.rejecting];

export function sitesFor(id: number): Site[] {
  const own = ROUTE_SITES[id % ROUTES];
  return [Site.function, Site.multifunction, ...own ? [own, own, own] : []];
}

export interface Mill {
  readonly source: InputNode<number>;
  readonly exit: EdgeSource<number>;
  /** The signals that the continue node has turned into firings, and the values that the two value nodes kept. */
  readonly tallies: { ticks: number; first: WriteOnceNode<number>; last: OverwriteNode<number> };
}

export function buildMill(g: Graph, count: number, data: Fate, retries: number): Mill {
  const mortal = { data, retries };
  const source = new InputNode(g, function* () {
    for (let id = 0; id < count; id++) yield id;
  });
  // Nothing has died yet, so the sequence has no gap.
  const sequencer = new SequencerNode(g, (id: number) => id);
  const admit = new FunctionNode(g, unlimited, bodies.admit, mortal);
  const router = new MultifunctionNode(g, unlimited, bodies.route, { ...mortal, outputs: ROUTES });
  const limiter = new LimiterNode(g, IN_FLIGHT);
  chain(source, limiter, sequencer, admit, router);

  const tallies = { ticks: 0, first: new WriteOnceNode<number>(g), last: new OverwriteNode<number>(g) };
  const lender = new ResourceLimitedNode(g, unlimited, [new ResourceLimiter([0, 1])], bodies.borrow, mortal);
  const routes: Route[] = [
    chain(
      new FunctionNode(g, unlimited, bodies.wrap, { ...mortal, ordered: true }),
      new FunctionNode(g, unlimited, bodies.unwrap, { capacity }),
    ),
    chain(new AsyncNode(g, unlimited, bodies.relay, { ...mortal, policy: "queueing" })),
    [lender, lender.outputPorts[0]],
    chain(
      new BufferNode(g),
      new FunctionNode(g, 2, bodies.pick, { ...mortal, policy: "rejecting" }),
    ),
    joins(g),
    throttle(g),
    keyed(g),
    observed(g, tallies),
  ];

  const indexer = new IndexerNode<number[]>(g, { inputs: ROUTES });
  routes.forEach(([entry, exit], index) => {
    makeEdge(router.outputPorts[index], entry);
    makeEdge(exit, indexer.inputPorts[index]);
  });
  const [, exit] = chain(indexer, new FunctionNode(g, unlimited, bodies.untag));
  makeEdge(exit, limiter.decrementer);
  return { source, exit, tallies };
}

/** Makes a pair of each message, splits it, and pairs it again by reservation. */
function joins(g: Graph): Route {
  const fan = new BroadcastNode<number>(g);
  const queueing = new JoinNode<Pair>(g, { inputs: 2 });
  const split = new SplitNode<Pair>(g, { outputs: 2 });
  const reserving = new JoinNode<Pair>(g, { inputs: 2, policy: "reserving" });
  makeEdge(queueing, split);
  for (const port of [0, 1]) {
    makeEdge(fan, queueing.inputPorts[port]);
    chain(split.outputPorts[port], new QueueNode(g), reserving.inputPorts[port]);
  }
  return [fan, chain(reserving, new FunctionNode(g, unlimited, bodies.agree))[1]];
}

function throttle(g: Graph): Route {
  const queue = new PriorityQueueNode<number>(g);
  const limiter = new LimiterNode<number>(g, 64);
  const work = new FunctionNode(g, serial, (id: number) => id);
  chain(queue, limiter, work, limiter.decrementer);
  const composite = new CompositeNode<[number], [number]>(g, { inputs: [queue], outputs: [work] });
  return [composite.inputPorts[0], composite.outputPorts[0]];
}

function keyed(g: Graph): Route {
  const fan = new BroadcastNode<number>(g);
  const join = new JoinNode<Pair>(g, { keys: [(id) => id, (id) => id] });
  makeEdge(fan, join.inputPorts[0]);
  chain(fan, new FunctionNode(g, unlimited, (id: number) => id), join.inputPorts[1]);
  return [fan, chain(join, new FunctionNode(g, unlimited, bodies.agree))[1]];
}

function observed(g: Graph, tallies: Mill["tallies"]): Route {
  const count = new FunctionNode(g, serial, (ticks: number) => tallies.ticks += ticks, { capacity });
  chain(tallies.last, new ContinueNode(g, bodies.tick), count);
  const first = new FunctionNode(g, serial, (id: number) => tallies.first.tryPut(id));
  makeEdge(tallies.last, first);
  return [tallies.last, tallies.last];
}

/** Joins nodes in a row, whose types the soak itself checks. */
function chain(...nodes: unknown[]): Route {
  for (let index = 1; index < nodes.length; index++) makeEdge(nodes[index - 1] as Route[1], nodes[index] as Route[0]);
  return [nodes[0], nodes.at(-1)] as unknown as Route;
}
