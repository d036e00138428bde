/**
 * The owner's side of a graph: its nodes, its failure, and the promises that wait on it. Owner only.
 *
 * Other threads reach it through the graph's mail in the heap: notices, call reports and the failure. They `alert` the
 * owner, whose loop then runs `readMail`, which ends in `review`.
 */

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
import { pool } from "../scheduler/pool.ts";
import { pace } from "../scheduler/time_slice.ts";
import { Pool } from "../scheduler/worker.ts";
import { Calls } from "./calls.ts";
import { Puts } from "./puts.ts";
import type { GraphSnapshot } from "./snapshot.ts";
import { markHeard, markUnheard } from "./unheard.ts";
import { type NodePlan, Vertex } from "./vertex.ts";

/** The state of a graph at a moment when it had no unread mail. Each field implies the one before. */
export interface State {
  /** No body is running or ready. */
  readonly stopped: boolean;
  /** Nothing more will happen by itself, though full nodes may be holding work back. */
  readonly quiet: boolean;
  /** Quiet, and no work is held back either. `waitForAll` waits for this. */
  readonly idle: boolean;
}

/** Called on every change of state until it returns true. */
export type Watcher = (state: State) => boolean;

/** A task group's view of the graph that holds its node. */
export interface GraphListener {
  /** Called whenever the graph has alerted the owner. It may close the graph. */
  onAlert(): void;
  /** Whether a caller is waiting for work that no job stands for. */
  readonly isAwaited: boolean;
  /** How many of the graph's jobs only wait for a caller who may never come back. They keep no process alive. */
  readonly pausedJobs: number;
}

export interface Handlers {
  readonly onDrop?: (message: unknown, node: string) => unknown;
  readonly onMiss?: (message: unknown, node: string) => unknown;
  readonly onError?: (error: NodeError) => unknown;
}

const CLOSED_STATE: State = { stopped: true, quiet: true, idle: true };

/** The open graphs, by address. */
export const openGraphs: Map<Address, GraphCore> = new Map();
/** The open graphs that have work or waiters, and so keep the process alive. */
export const pendingGraphs: Set<GraphCore> = new Set();

/** The ids of the open graphs. Pool threads tell graphs apart by id, and the counter wraps, so it skips these. */
const idsInUse = new Set<number>();

export class GraphCore {
  readonly name: string;
  readonly address: Address;
  readonly handlers: Handlers;
  readonly vertices: Vertex<GraphCore>[] = [];
  readonly puts: Puts = new Puts();
  readonly calls: Calls;
  readonly listeners: Set<GraphListener> = new Set();
  /** Once set, the graph's memory is gone. */
  closed = false;
  finalSnapshot: GraphSnapshot = { nodes: [], edges: [] };
  /** Called just before `close` frees the memory. */
  beforeClose: (() => void) | undefined;
  /** Called once the graph has ended, whether it was closed or the pool was poisoned. */
  afterEnd: (() => void) | undefined;

  readonly #id: number;
  readonly #byAddress = new Map<Address, Vertex<GraphCore>>();
  #watchers: Watcher[] = [];
  #failure: Error | undefined;
  #hasSeenCancel = false;
  /** Set if some node has no inputs, and so may be a source that `warnIfDormant` should look at. */
  #mayBeDormant = false;
  /** Set if some node's jobs run on the owner. */
  #hasClosures = false;

  constructor(name: string, handlers: Handlers) {
    this.name = name;
    this.handlers = handlers;
    this.address = locked(() => {
      const graph = allocate(GraphRecord.words, Share.input);
      do Graphs.lastId[GRAPHS]++; while (idsInUse.has(Graphs.lastId[GRAPHS]));
      GraphRecord.id[graph] = Graphs.lastId[GRAPHS];
      GraphRecord.hasMissHandler[graph] = +(handlers.onMiss !== undefined);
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

  /**
   * Whether a call must capture its async context, because the owner may run users' code for it. That holds until a
   * pool thread has claimed work, since the owner runs the pool's work if threads fail to start.
   */
  get needsContexts(): boolean {
    return this.#hasClosures || Pool.ownerRunsPool[POOL] === 1 || Pool.hasClaimed[POOL] === 0 ||
      (this.handlers.onDrop ?? this.handlers.onMiss) !== undefined;
  }

  /** Whether it is cancelled, and `stopReason` already knows why. */
  get isKnownToBeCancelled(): boolean {
    return this.#hasSeenCancel;
  }

  /** Whether nothing in it is running, ready or reserved, whatever the owner has heard so far. */
  get isAtRest(): boolean {
    const { address: graph } = this;
    return locked(() => GraphRecord.active[graph] + GraphRecord.reservations[graph] === 0 && !this.#awaitsHandles());
  }

  get hasFailed(): boolean {
    return this.#failure !== undefined || (!this.closed && locked(() => GraphRecord.failure[this.address] !== 0));
  }

  /** Returns the graph's failure, if any, and marks it as reported, so the caller must pass it on to the user. */
  reportFailure(): Error | undefined {
    markHeard(this);
    return this.#failure;
  }

  /** Why a put or a call cannot go on. */
  stopReason(): Error {
    return this.reportFailure() ?? (this.closed ? this.closedError("use it") : cancelledError(this.name));
  }

  /**
   * Rejects with `stopReason`. It yields to the event loop when due, so that a caller who retries in a loop cannot keep
   * a reset or a close from finishing.
   */
  async rejectStopped(): Promise<never> {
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

  /** Clears the cancellation and the failure, at the end of a reset. In a section. */
  resume(): void {
    markHeard(this);
    this.#failure = undefined;
    this.#hasSeenCancel = false;
    GraphRecord.resets[this.address]++;
    Atomics.store(GraphRecord.cancelled, this.address, 0);
    alert(this.address);
  }

  /** Adds a watcher, and asks for a `review` so that it sees the current state even if nothing changes. */
  watch(watcher: Watcher): void {
    if (this.closed) return void watcher(CLOSED_STATE);
    this.#watchers.push(watcher);
    pool?.loop.takeOver();
    section(() => alert(this.address));
  }

  /** Resolves at the first state for which `holds` is true. */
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
    for (const watcher of this.#watchers.splice(0)) watcher(CLOSED_STATE);
    for (const { hooks, context } of this.vertices) if (hooks.end) context.run(() => hooks.end!());
    this.afterEnd?.();
  }

  /**
   * Runs after mail has been read. Passes the graph's state to the watchers, or fails the graph if it is deadlocked on
   * a cycle of full nodes, and updates `pendingGraphs`. `cancelled` is the graph's flag as it was when the mail was
   * taken. `freeMail` runs under the lock, in the same hold that reads the state.
   */
  review(cancelled: boolean, freeMail: () => void): void {
    const { address: graph } = this;
    if (cancelled) this.#cancelOnOwner();
    lock();
    freeMail();
    const state = this.#readState(cancelled);
    const cycle = state?.stopped && !state.idle && this.#hasWaiters() ? this.#findCycle() : undefined;
    let idleJobs = 0;
    for (const { isAwaited, pausedJobs } of this.listeners) idleJobs += isAwaited ? -Infinity : pausedJobs;
    const isBusy = GraphRecord.active[graph] > idleJobs || (GraphRecord.reservations[graph] > 0 && !cancelled);
    unlock();

    if (cycle) this.cancel(cycle);
    else if (state) this.#notifyWatchers(state);
    if (!this.closed && (isBusy || !state || this.#hasWaiters())) pendingGraphs.add(this);
    else pendingGraphs.delete(this);
  }

  #hasWaiters(): boolean {
    return this.#watchers.length + this.puts.size + this.calls.size > 0;
  }

  /**
   * The graph's state, or undefined if mail or a cancellation arrived meanwhile. Either has alerted the owner again, so
   * another review follows. Under the lock.
   */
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

  /** Whether a stalled node waits for resource handles, which another graph's bodies may yet free. Under the lock. */
  #awaitsHandles(): boolean {
    return GraphRecord.stalled[this.address] > 0 &&
      this.vertices.some(({ protocol, address }) => protocol.awaitsHandles?.(address));
  }

  #notifyWatchers(state: State): void {
    if (this.#watchers.length === 0) return;
    const remaining = this.#watchers.splice(0).filter((watcher) => !watcher(state));
    this.#watchers = [...remaining, ...this.#watchers];
  }

  /** The error for a deadlock on a cycle of full nodes, if there is one. Under the lock. */
  #findCycle(): Error | undefined {
    if (GraphRecord.stalled[this.address] === 0) return undefined;
    const names = findFullCycle(this.address)?.map((node) => this.vertexAt(node).name);
    if (names === undefined) return undefined;
    const path = [...names, names[0]].map((name) => `"${name}"`).join(" → ");
    const remedy = "Raise a capacity, or leave one node with a body in the cycle without one";
    return new NodeError(names[0], new Error(`The graph is stuck on a cycle of full nodes: ${path}. ${remedy}`));
  }

  /** Called when a wait ends. Warns, once, if no node has received anything and a source was never activated. */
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

  /** Fails the waiting puts of a cancelled graph, and runs each node's `cancel` hook once per cancellation. */
  #cancelOnOwner(): void {
    if (this.puts.size > 0) {
      for (const waiter of section(() => this.puts.withdrawAll())) waiter.failed(this.stopReason());
    }
    if (this.#hasSeenCancel) return;
    this.#hasSeenCancel = true;
    for (const { hooks, context } of this.vertices) if (hooks.cancel) context.run(() => hooks.cancel!());
  }
}
