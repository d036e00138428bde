/** Nodes infer their types from annotated bodies, and a port count must equal its tuple's length. */

import {
  AsyncNode,
  type BodyContext,
  type BodyPorts,
  CompositeNode,
  ContinueNode,
  FunctionNode,
  type Gateway,
  type Graph,
  IndexerNode,
  InputNode,
  JoinNode,
  makeEdge,
  MultifunctionNode,
  QueueNode,
  type Receiver,
  ResourceLimitedNode,
  ResourceLimiter,
  type Sender,
  SequencerNode,
  serial,
  SplitNode,
  threaded,
} from "@millrace/flow";
import { typeOf } from "./expect.ts";

declare const g: Graph;
declare function sentBy<T>(sender: Sender<T>): T;
declare function takenBy<T>(receiver: Receiver<T>): T;
declare const route: (n: number, ports: BodyPorts<[number, string]>) => void;

export function functions() {
  const lengths = new FunctionNode(g, serial, threaded(import.meta, (word: string) => word.length));
  typeOf(takenBy(lengths)).is<string>();
  typeOf(sentBy(lengths)).is<number>();
  typeOf(sentBy(lengths.clone())).is<number>();
  typeOf(sentBy(new FunctionNode(g, serial, (n: number) => Promise.resolve([n])))).is<number[]>();
  typeOf(sentBy(new FunctionNode(g, serial, (n: number) => n > 0 ? n : Promise.resolve(n)))).is<number>();
  typeOf(sentBy(new ContinueNode(g, () => Promise.resolve(new Date())))).is<Date>();
  typeOf(sentBy(new AsyncNode(g, serial, (n: number, gateway: Gateway<string>) => gateway.tryPut(`${n}`)))).is<
    string
  >();
  // @ts-expect-error: the body returns a string
  new FunctionNode<number, number>(g, serial, (n) => `${n}`);
  // @ts-expect-error: the gateway takes strings
  new AsyncNode<number, string>(g, serial, (n, gateway) => gateway.tryPut(n));
  // @ts-expect-error: there is no such policy
  new FunctionNode(g, serial, (n: number) => n, { policy: "reserving" });
}

export function dataAndState() {
  const scale = (n: number, { data }: BodyContext<number>): number => n * data;
  new FunctionNode(g, serial, scale, { data: 2 });
  new FunctionNode(g, serial, (_: number, { data }) => typeOf(data).is<string[]>(), { data: ["mill"] });
  const sum = new FunctionNode(g, serial, (n: number, { state }) => state.total += n, { state: { total: 0 } });
  typeOf(sum.copyBody()).is<Promise<{ total: number }>>();
  // @ts-expect-error: the body needs a number
  new FunctionNode(g, serial, scale, { data: "2" });
}

export function portCounts() {
  const router = new MultifunctionNode(g, serial, route, { outputs: 2 });
  typeOf(sentBy(router.outputPorts[1])).is<string>();
  // @ts-expect-error: the body has two ports
  new MultifunctionNode(g, serial, route, { outputs: 3 });
  // @ts-expect-error: and the default is one
  new MultifunctionNode(g, serial, route);
  // @ts-expect-error: also where there are other options
  new MultifunctionNode(g, serial, route, { name: "router" });
  // @ts-expect-error: the same for a resource-limited node
  new ResourceLimitedNode(g, serial, [new ResourceLimiter([0])], route);
  // @ts-expect-error: the second port takes strings
  new MultifunctionNode<number, [number, string]>(g, serial, (n, ports) => ports[1].tryPut(n), { outputs: 2 });
  // @ts-expect-error: a pair has two
  new JoinNode<[number, string]>(g, { inputs: 3 });
  // @ts-expect-error: also by key
  new JoinNode<[number, string]>(g, { keys: [(n: number) => n] });
  // @ts-expect-error: also in a split
  new SplitNode<[number, string]>(g, { outputs: 1 });
  // @ts-expect-error: also in an indexer
  new IndexerNode<[number, string]>(g, { inputs: 3 });
  // @ts-expect-error: also in a composite
  new CompositeNode<[number, string], []>(g, { inputs: [new QueueNode<number>(g)] });
}

export function keys() {
  const join = new JoinNode(g, { keys: [(date: Date) => date.getDay(), (word: string) => word.length] });
  typeOf(sentBy(join)).is<[Date, string]>();
  typeOf(takenBy(join.inputPorts[0])).is<Date>();
  new JoinNode<[Date, string]>(g, { keys: [(date) => date.getDay(), (word) => word.length] });
  typeOf(sentBy(new SequencerNode(g, (date: Date) => date.getDay()))).is<Date>();
  // @ts-expect-error: a key is a primitive
  new JoinNode(g, { keys: [(date: Date) => date] });
  // @ts-expect-error: a join with keys has no policy
  new JoinNode<[number]>(g, { keys: [(n: number) => n], policy: "reserving" });
}

export function tags() {
  const indexer = new IndexerNode<[number, string]>(g, { inputs: 2 });
  const message = sentBy(indexer);
  typeOf(message.tag).is<0 | 1>();
  if (message.tag === 0) typeOf(message.value).is<number>();
  else typeOf(message.value).is<string>();
  // @ts-expect-error: the value may be a string
  makeEdge(indexer, new QueueNode<{ tag: number; value: number }>(g));
}

export function handles() {
  const limiters = [new ResourceLimiter([new Date()]), new ResourceLimiter(["mill"])] as const;
  new ResourceLimitedNode(g, serial, limiters, (_: number, _ports, handles) => typeOf(handles).is<[Date, string]>());
  // @ts-expect-error: handles come in the order of their limiters
  new ResourceLimitedNode(g, serial, limiters, (_: number, _ports, _handles: [string, Date]) => {});
}

export function composites(lengths: FunctionNode<string, number>, join: JoinNode<[number, Date]>) {
  const box = new CompositeNode(g, { inputs: [lengths, join.inputPorts[1]], outputs: [join, lengths] });
  typeOf(takenBy(box.inputPorts[0])).is<string>();
  typeOf(takenBy(box.inputPorts[1])).is<Date>();
  typeOf(sentBy(box.outputPorts[0])).is<[number, Date]>();
  typeOf(sentBy(box.outputPorts[1])).is<number>();
  // @ts-expect-error: it has no outputs
  makeEdge(new CompositeNode(g, { inputs: [lengths] }), lengths);
}

export async function sources(stream: ReadableStream<Uint8Array>, dates: () => AsyncGenerator<Date>) {
  typeOf(sentBy(new InputNode(g, [1, 2]))).is<number>();
  typeOf(sentBy(new InputNode(g, stream))).is<Uint8Array>();
  typeOf(sentBy(new InputNode(g, dates))).is<Date>();
  for await (const date of new QueueNode<Date>(g)) typeOf(date).is<Date>();
  // @ts-expect-error: a number is no source
  new InputNode(g, 5);
}
