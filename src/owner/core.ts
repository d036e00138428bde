/** The owner's side of a graph: its nodes, its fate, and the promises that wait on it. */

import { contexts } from "../body/async_contexts.ts";
import { cancelledError, NodeError } from "../body/errors.ts";
import { section } from "../body/section.ts";
import { alert } from "../engine/activity.ts";
import { cancelGraph, hasMail } from "../engine/notices.ts";
import { GraphRecord, Graphs, Node } from "../engine/records.ts";
import { findFullCycle } from "../engine/stuck.ts";
import { GRAPHS, POOL } from "../memory/areas.ts";
import { append } from "../memory/chain.ts";
import { allocate, Share } from "../memory/heap.ts";
import { lock, locked, unlock } from "../memory/lock.ts";
import { type Address, wide } from "../memory/struct.ts";
import { warn } from "../runtime/host.ts";
import { pace } from "../scheduler/pace.ts";
import { pool } from "../scheduler/pool.ts";
import { Pool } from "../scheduler/worker.ts";
import { Calls } from "./calls.ts";
import { Puts } from "./puts.ts";
import type { GraphSnapshot } from "./snapshot.ts";
import { markHeard, markUnheard } from "./unheard.ts";
import { type NodePlan, Vertex } from "./vertex.ts";

/** What a watcher sees, once all mail has been read. */
export interface State {
  /** No body is running or ready. */
  readonly stopped: boolean;
  /** Nothing more will happen by itself, though full nodes may be holding work back. */
  readonly quiet: boolean;
  /** What `waitForAll` waits for. */
  readonly idle: boolean;
}

/** Called on every change of state until it returns true. */
export type Watcher = (state: State) => boolean;

export interface Handlers {
  readonly onDrop?: (message: unknown, node: string) => unknown;
  readonly onMiss?: (message: unknown, node: string) => unknown;
  readonly onError?: (error: NodeError) => unknown;
}

const OVER: State = { stopped: true, quiet: true, idle: true };

/** The open graphs by address, and those of them that keep the process alive. */
export const openGraphs: Map<Address, GraphCore> = new Map();
export const pendingGraphs: Set<GraphCore> = new Set();

/** Pool threads know graphs by id, and ids wrap. */
const idsInUse = new Set<number>();

export class GraphCore {
  readonly name: string;
  readonly address: Address;
  readonly handlers: Handlers;
  readonly vertices: Vertex<GraphCore>[] = [];
  readonly puts: Puts = new Puts();
  readonly calls: Calls;
  /** Once set, the graph's memory is gone. */
  closed = false;
  finalSnapshot: GraphSnapshot = { nodes: [], edges: [] };
  /** Called just before `close` frees the memory, and once the graph has ended, however it did. */
  beforeClose: (() => void) | undefined;
  afterEnd: (() => void) | undefined;

  readonly #id: number;
  readonly #byAddress = new Map<Address, Vertex<GraphCore>>();
  #watchers: Watcher[] = [];
  #failure: Error | undefined;
  #hasSeenCancel = false;
  #mayBeDormant = false;
  #hasClosures = false;

  constructor(name: string, handlers: Handlers) {
    this.name = name;
    this.handlers = handlers;
    this.address = locked(() => {
      const graph = allocate(GraphRecord.words, Share.input);
      do Graphs.lastId[GRAPHS]++; while (idsInUse.has(Graphs.lastId[GRAPHS]));
      GraphRecord.id[graph] = Graphs.lastId[GRAPHS];
      GraphRecord.hearsMisses[graph] = +(handlers.onMiss !== undefined);
      append(GRAPHS + Graphs.live, graph);
      return graph;
    });
    this.calls = new Calls(this.address, this.#byAddress);
    idsInUse.add(this.#id = GraphRecord.id[this.address]);
    openGraphs.set(this.address, this);
  }

  get isCancelled(): boolean {
    return this.closed || Atomics.load(GraphRecord.cancelled, this.address) === 1;
  }

  /** Whether the owner may run users' code for a call. Until a thread has taken work, it may yet have to take the pool's. */
  get needsContexts(): boolean {
    return this.#hasClosures || Pool.ownerRunsPool[POOL] === 1 || Pool.hasClaimed[POOL] === 0 ||
      (this.handlers.onDrop ?? this.handlers.onMiss) !== undefined;
  }

  /** Whether it is cancelled, and `stopReason` already knows why. */
  get isKnownToBeCancelled(): boolean {
    return this.#hasSeenCancel;
  }

  get hasFailed(): boolean {
    return this.#failure !== undefined || (!this.closed && locked(() => GraphRecord.failure[this.address] !== 0));
  }

  /** The failure, for a caller who is about to be told of it. */
  reportFailure(): Error | undefined {
    markHeard(this);
    return this.#failure;
  }

  /** Why a put or a call cannot go on. */
  stopReason(): Error {
    return this.reportFailure() ?? (this.closed ? this.closedError("use it") : cancelledError(this.name));
  }

  /** Rejects with `stopReason`, at a pace that lets the graph reset or close under a caller who keeps trying. */
  async turnAway(): Promise<never> {
    const reason = this.stopReason();
    await pace();
    throw reason;
  }

  closedError(action: string): Error {
    return new Error(`Cannot ${action} as graph "${this.name}" is closed`);
  }

  assertOpen(action: string): void {
    if (this.closed) throw this.closedError(action);
  }

  addVertex(name: string, plan: NodePlan): Vertex<GraphCore> {
    const vertex = new Vertex<GraphCore>(this, name, plan);
    this.vertices.push(vertex);
    contexts.set(vertex.address, vertex.context);
    this.#hasClosures ||= !plan.threaded && plan.protocol.jobs !== undefined;
    this.#mayBeDormant ||= plan.inputs === 0;
    this.#byAddress.set(vertex.address, vertex);
    return vertex;
  }

  vertexAt(node: Address): Vertex<GraphCore> {
    return this.#byAddress.get(node)!;
  }

  /** Cancels the graph, with `failure` as the reason unless it was cancelled already. */
  cancel(failure?: Error): void {
    if (this.closed) return;
    section(() => {
      if (failure && GraphRecord.cancelled[this.address] === 0) this.recordFailure(failure);
      cancelGraph(this.address);
    });
  }

  /** Forgets a cancellation. In a section. */
  resume(): void {
    markHeard(this);
    this.#failure = undefined;
    this.#hasSeenCancel = false;
    GraphRecord.resets[this.address]++;
    Atomics.store(GraphRecord.cancelled, this.address, 0);
    alert(this.address);
  }

  watch(watcher: Watcher): void {
    if (this.closed) return void watcher(OVER);
    this.#watchers.push(watcher);
    pool?.loop.takeOver();
    section(() => alert(this.address));
  }

  until(holds: (state: State) => boolean): Promise<void> {
    return new Promise((resolve) =>
      this.watch((state) => {
        if (!holds(state)) return false;
        resolve();
        return true;
      })
    );
  }

  /** Marks the memory as gone, and settles whatever still waits. */
  end(failure?: Error): void {
    this.closed = true;
    this.#failure ??= failure;
    idsInUse.delete(this.#id);
    openGraphs.delete(this.address);
    pendingGraphs.delete(this);
    for (const waiter of this.puts.drain()) waiter.failed(this.stopReason());
    for (const caller of this.calls.drain()) caller.reject(this.stopReason());
    for (const watcher of this.#watchers.splice(0)) watcher(OVER);
    for (const { hooks, context } of this.vertices) if (hooks.end) context.run(() => hooks.end!());
    this.afterEnd?.();
  }

  /** Tells the watchers how the graph stands, once its mail has been read up to a moment when it was `cancelled` or not. */
  review(cancelled: boolean, freeMail: () => void): void {
    const { address: graph } = this;
    if (cancelled) this.#stopOwnersWork();
    lock();
    freeMail();
    const state = this.#readState(cancelled);
    const cycle = state?.stopped && !state.idle && this.#hasWaiters() ? this.#findCycle() : undefined;
    const isBusy = GraphRecord.active[graph] > 0 || (GraphRecord.reservations[graph] > 0 && !cancelled);
    unlock();

    if (cycle) this.cancel(cycle);
    else if (state) this.#tellWatchers(state);
    if (!this.closed && (isBusy || !state || this.#hasWaiters())) pendingGraphs.add(this);
    else pendingGraphs.delete(this);
  }

  #hasWaiters(): boolean {
    return this.#watchers.length + this.puts.size + this.calls.size > 0;
  }

  /** Nothing if there is new mail, which has alerted the owner again. Under the lock. */
  #readState(cancelled: boolean): State | undefined {
    const { address: graph } = this;
    const stopped = GraphRecord.active[graph] === 0;
    GraphRecord.seenActive[graph] = stopped ? 0 : 1;
    if (hasMail(graph) || cancelled !== (GraphRecord.cancelled[graph] === 1)) return undefined;
    // After a failure nobody may be left to release a reservation, and waiting for one would hide the error.
    const quiet = stopped && (GraphRecord.reservations[graph] === 0 || this.#failure !== undefined) &&
      !this.#awaitsHandles();
    return { stopped, quiet, idle: quiet && GraphRecord.stalled[graph] === 0 && !this.puts.someAwaitRoom() };
  }

  /** Another graph's bodies may be holding them. Under the lock. */
  #awaitsHandles(): boolean {
    return GraphRecord.stalled[this.address] > 0 &&
      this.vertices.some(({ protocol, address }) => protocol.awaitsHandles?.(address));
  }

  #tellWatchers(state: State): void {
    if (this.#watchers.length === 0) return;
    const remaining = this.#watchers.splice(0).filter((watcher) => !watcher(state));
    this.#watchers = [...remaining, ...this.#watchers];
  }

  #findCycle(): Error | undefined {
    if (GraphRecord.stalled[this.address] === 0) return undefined;
    const names = findFullCycle(this.address)?.map((node) => this.vertexAt(node).name);
    if (names === undefined) return undefined;
    const path = [...names, names[0]].map((name) => `"${name}"`).join(" → ");
    const remedy = "Raise a capacity, or leave one node with a body in the cycle without one";
    return new NodeError(names[0], new Error(`The graph is stuck on a cycle of full nodes: ${path}. ${remedy}`));
  }

  /** For a wait that is over. A graph in which nothing at all has happened has most likely missed an `activate`. */
  warnIfDormant(): void {
    if (!this.#mayBeDormant || this.isCancelled) return;
    const source = this.vertices.find(({ hooks }) => hooks.isDormant);
    if (source === undefined) return;
    this.#mayBeDormant = false;
    if (locked(() => this.vertices.some(({ address }) => Node.received[wide(address)] > 0))) return;
    warn(`Graph "${this.name}" has done nothing, as node "${source.name}" was never activated: call its activate()`);
  }

  recordFailure(failure: Error): void {
    this.#failure = failure;
    markUnheard(this, failure);
  }

  #stopOwnersWork(): void {
    if (this.puts.size > 0) {
      for (const waiter of section(() => this.puts.withdrawAll())) waiter.failed(this.stopReason());
    }
    if (this.#hasSeenCancel) return;
    this.#hasSeenCancel = true;
    for (const { hooks, context } of this.vertices) if (hooks.cancel) context.run(() => hooks.cancel!());
  }
}
