/** The owner's side of a node: its name, its record's address, and the part of its work that only the owner can do. */

import { type BodySource, type NodeError, storeError } from "../body/errors.ts";
import { addExecutor, type Executor } from "../body/executors.ts";
import { type Protocol, protocols } from "../engine/protocol.ts";
import { GraphRecord, Inlet, inletsOf, Node, Outlet, outletsOf, UNBOUNDED } from "../engine/records.ts";
import { append } from "../memory/chain.ts";
import { allocate, Share } from "../memory/heap.ts";
import { locked } from "../memory/lock.ts";
import type { Address } from "../memory/struct.ts";
import { type AsyncContext, currentContext } from "../runtime/async_context.ts";
import { ownerWorker } from "../scheduler/worker.ts";
import { ANY_THREAD, Task } from "../scheduler/tasks.ts";

/** What a node needs of its graph. */
export interface Home {
  readonly address: Address;
  readonly closed: boolean;
}

/** What is fixed when a node is made. */
export interface NodePlan {
  readonly protocol: Protocol;
  /** The size of the kind's record, which begins with a `Node`. */
  readonly words?: number;
  readonly inputs: number;
  readonly outputs: number;
  readonly capacity?: number;
  readonly concurrency?: number;
  readonly priority?: number;
  /** Whether pool threads run its jobs. */
  readonly threaded?: boolean;
  readonly onError?: (error: NodeError) => unknown;
}

/** For kinds that keep part of their state on the owner. */
export interface OwnerHooks {
  /** Whether it is a source that was never activated. */
  readonly isDormant?: boolean;
  /** Looks at a direct put first. False refuses it. Not under the lock, like the next three. */
  screen?(port: number, value: unknown): boolean;
  /** Brings the outbox up to date before a get. */
  refresh?(): void;
  cancel?(): void;
  /** The graph is closed, and its memory gone. */
  end?(): void;

  /** The messages that it holds. In a section, like the rest. */
  held?(): Iterable<Address>;
  /** Discards a call's unmatched messages, and returns whether it had any. */
  evict?(call: Address): boolean;
  /** Discards a failed call's message, if it still holds that. */
  purge?(message: Address): void;
  /** Discards what it holds. */
  clear?(): void;
  restoreBody?(): void;
}

export class Vertex<Core extends Home = Home> {
  readonly graph: Core;
  readonly name: string;
  readonly protocol: Protocol;
  readonly address: Address;
  readonly onError: NodePlan["onError"];
  /** The async context in which it was made. */
  readonly context: AsyncContext = currentContext();
  hooks: OwnerHooks = {};
  /** The object that the user holds. */
  facade: unknown;
  /** What errors say of its body, if it has one and no name. */
  source: BodySource | undefined;
  hasWarnedOfDrops = false;

  constructor(graph: Core, name: string, plan: NodePlan) {
    this.graph = graph;
    this.name = name;
    this.protocol = plan.protocol;
    this.onError = plan.onError;
    try {
      this.address = locked(() => addNode(graph.address, plan));
    } catch (error) {
      throw storeError(`create node "${name}"`, error);
    }
  }

  /** Hands the node to an object that both runs its jobs on the owner and keeps its state there. */
  entrustTo<Keeper extends Executor & OwnerHooks>(keeper: Keeper): Keeper {
    return this.hooks = addExecutor(this.address, keeper);
  }
}

function addNode(graph: Address, plan: NodePlan): Address {
  const { protocol, words = Node.words, inputs, outputs, capacity = UNBOUNDED, priority = 0 } = plan;
  const node = allocate(words + inputs * Inlet.words + outputs * Outlet.words, Share.input);
  Node.graph[node] = graph;
  Node.kind[node] = protocols.indexOf(protocol);
  Node.inlets[node] = node + words;
  Node.inletCount[node] = inputs;
  Node.outlets[node] = node + words + inputs * Inlet.words;
  Node.outletCount[node] = outputs;
  for (const inlet of inletsOf(node)) Inlet.node[inlet] = node;
  for (const outlet of outletsOf(node)) Outlet.node[outlet] = node;
  Node.capacity[node] = capacity;
  Node.concurrency[node] = plan.concurrency ?? 0;
  Node.handlesErrors[node] = plan.onError ? 1 : 0;
  Task.home[node] = plan.threaded ? ANY_THREAD : ownerWorker();
  Node.batchLimit[node] = 1;
  Task.graphQueues[node] = graph + GraphRecord.graphQueues;
  Task.priority[node] = priority;
  if (capacity !== UNBOUNDED) GraphRecord.bounded[graph] = 1;
  append(graph + GraphRecord.nodes, node + Node.member);
  return node;
}
