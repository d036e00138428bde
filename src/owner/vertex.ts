/** The owner's side of a node: its name, its record's address, and hooks for the work that only the owner can do. */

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
export interface GraphHandle {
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

/** Hooks for node kinds that keep some of their state on the owner. Only the owner calls them. */
export interface OwnerHooks {
  /** Whether it is a source that was never activated. */
  readonly isDormant?: boolean;
  /** Checks a direct put before it is stored. False refuses it. Outside the lock. */
  screen?(port: number, value: unknown): boolean;
  /** Brings the outbox up to date before a get. Outside the lock. */
  refresh?(): void;
  /** Called once per cancellation of the graph. Outside the lock. */
  cancel?(): void;
  /** Called once the graph is closed and its memory is gone. Outside the lock. */
  end?(): void;

  /** The messages that the node holds on the owner. In a section, as are all the hooks below. */
  held?(): Iterable<Address>;
  /** Discards a call's unmatched messages, and returns whether it had any. */
  evict?(call: Address): boolean;
  /** Discards a failed call's message, if the node still holds it. */
  purge?(message: Address): void;
  /** Discards all that the node holds on the owner, for a reset or a close. */
  clear?(): void;
  /** Restores the node's first `state`, or restarts its source, for `reset({ bodies: true })`. */
  restoreBody?(): void;
  /** A thread has died, or been fenced. */
  recover?(worker: Address, cause: Error): void;
}

export class Vertex<Core extends GraphHandle = GraphHandle> {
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
  /** Identifies the body in errors. Set only for a node that has a body and was given no name. */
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

  /** Makes `delegate` both the node's executor on the owner and its hooks, and returns it. */
  delegateTo<Delegate extends Executor & OwnerHooks>(delegate: Delegate): Delegate {
    return this.hooks = addExecutor(this.address, delegate);
  }
}

/** Allocates a node's record, followed by its inlets and outlets, and links it into the graph. Under the lock. */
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
