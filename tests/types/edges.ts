/** An edge, a put or a call between mismatched types does not compile. */

import {
  type AsyncNode,
  type BroadcastNode,
  type CompositeNode,
  type ContinueNode,
  type FunctionNode,
  type Graph,
  type IndexerNode,
  type InputNode,
  type JoinNode,
  type LimiterNode,
  makeEdge,
  type MultifunctionNode,
  type OverwriteNode,
  type PriorityQueueNode,
  type QueueNode,
  type Receiver,
  removeEdge,
  type Sender,
  type SequencerNode,
  type SplitNode,
} from "@millrace/flow";
import { typeOf } from "./expect.ts";

declare const g: Graph;
declare const numbers: QueueNode<number>;
declare const words: QueueNode<string>;
declare const either: QueueNode<number | string>;
declare const lengths: FunctionNode<string, number>;

export function singlePorts(source: InputNode<string>, step: ContinueNode<number>, later: AsyncNode<string, number>) {
  makeEdge(source, lengths);
  makeEdge(lengths, numbers);
  makeEdge(words, step);
  makeEdge(step, numbers);
  makeEdge(later, numbers);
  // @ts-expect-error: a number is not a string
  makeEdge(lengths, words);
  // @ts-expect-error: nor here
  makeEdge(numbers, lengths);
  // @ts-expect-error: nor here
  makeEdge(step, later);
  // @ts-expect-error: nor when the edge is removed
  removeEdge(lengths, words);
  // @ts-expect-error: a source has no input
  makeEdge(words, source);
  // @ts-expect-error: a function is not a node
  makeEdge(words, (word: string) => word);
}

export function variance(maybe: QueueNode<number | undefined>, anything: QueueNode<unknown>) {
  makeEdge(numbers, either);
  makeEdge(numbers, anything);
  // @ts-expect-error: it may send a string
  makeEdge(either, numbers);
  // @ts-expect-error: it may send undefined
  makeEdge(maybe, numbers);
  // @ts-expect-error: it may send anything
  makeEdge(anything, numbers);
  either satisfies Receiver<number>;
  numbers satisfies Sender<number | string>;
  // @ts-expect-error: it cannot take a string
  numbers satisfies Receiver<number | string>;
  // @ts-expect-error: it may send a string
  either satisfies Sender<number>;
}

export function passingNodes(
  fan: BroadcastNode<number>,
  limiter: LimiterNode<number>,
  latest: OverwriteNode<number>,
  ranked: PriorityQueueNode<number>,
  inOrder: SequencerNode<number>,
) {
  for (const node of [fan, limiter, latest, ranked, inOrder]) {
    makeEdge(numbers, node);
    makeEdge(node, numbers);
    // @ts-expect-error: into it
    makeEdge(words, node);
    // @ts-expect-error: out of it
    makeEdge(node, words);
  }
  makeEdge(words, limiter.decrementer);
  makeEdge(numbers, limiter.decrementBy);
  // @ts-expect-error: an amount is a number
  makeEdge(words, limiter.decrementBy);
}

export function severalPorts(
  join: JoinNode<[number, string]>,
  split: SplitNode<[number, string]>,
  swapped: SplitNode<[string, number]>,
  single: SplitNode<[number]>,
  indexer: IndexerNode<[number, string]>,
  router: MultifunctionNode<number, [number, string]>,
  box: CompositeNode<[number, string], [number, string]>,
) {
  makeEdge(join, split);
  // @ts-expect-error: the order differs
  makeEdge(join, swapped);
  // @ts-expect-error: the length differs
  makeEdge(join, single);
  for (const receiver of [join, indexer, box]) {
    makeEdge(numbers, receiver);
    makeEdge(words, receiver.inputPorts[1]);
    // @ts-expect-error: a node stands for its first port
    makeEdge(words, receiver);
    // @ts-expect-error: the second port takes strings
    makeEdge(numbers, receiver.inputPorts[1]);
    // @ts-expect-error: there is no third
    makeEdge(numbers, receiver.inputPorts[2]);
  }
  for (const sender of [split, router, box]) {
    makeEdge(sender, numbers);
    makeEdge(sender.outputPorts[1], words);
    // @ts-expect-error: a node stands for its first port
    makeEdge(sender, words);
    // @ts-expect-error: the second port sends strings
    makeEdge(sender.outputPorts[1], numbers);
    // @ts-expect-error: there is no third
    makeEdge(sender.outputPorts[2], numbers);
  }
}

export function putsAndCalls(join: JoinNode<[number, string]>, router: MultifunctionNode<number, [number, string]>) {
  // @ts-expect-error: it takes strings
  lengths.tryPut(1);
  // @ts-expect-error: also when it waits
  lengths.put(1);
  // @ts-expect-error: also in a call
  g.call(lengths, 1, lengths);
  // @ts-expect-error: also in one with no exit
  g.call(lengths, 1);
  // @ts-expect-error: an input port is no exit
  g.call(lengths, "mill", join.inputPorts[0]);
  typeOf(g.call(lengths, "mill", lengths)).is<Promise<number[]>>();
  typeOf(g.call(lengths, "mill", join)).is<Promise<[number, string][]>>();
  typeOf(g.call(router, 1, router)).is<Promise<number[]>>();
  typeOf(g.call(router, 1, router.outputPorts[1], { wait: false })).is<Promise<string[]>>();
  typeOf(g.call(lengths, "mill")).is<Promise<never[]>>();
}
