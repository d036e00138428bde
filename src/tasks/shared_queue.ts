/** The owner's side of a group's node: it adds input, takes results, and may execute pieces too. Owner only. */

import type { BodyExecutor } from "../body/body_executor.ts";
import { lastTick, tick } from "../body/clock.ts";
import { executorAt } from "../body/executors.ts";
import { enter, enterBetweenJobs, enterWith, executeJob, leave, section } from "../body/section.ts";
import { alert, markDirty } from "../engine/activity.ts";
import { preempt } from "../engine/batches.ts";
import { Body } from "../engine/body_node/record.ts";
import { Job, jobsAtWork } from "../engine/jobs.ts";
import { discardAll } from "../engine/lineage.ts";
import { Inlet, inletAt, isCancelled, Node } from "../engine/records.ts";
import { recordPeak } from "../engine/routing.ts";
import { WAKE_MS } from "../engine/sizing.ts";
import { POOL } from "../memory/areas.ts";
import type { Share } from "../memory/heap.ts";
import { ignorePoison, locked } from "../memory/lock.ts";
import { bytesIn, freeMessage, Message } from "../memory/message.ts";
import { pop, Queue } from "../memory/queue.ts";
import { type Address, wide } from "../memory/struct.ts";
import { prepare, read, storeReference } from "../memory/values.ts";
import { GraphCore, type GraphListener, pendingGraphs } from "../owner/core.ts";
import { coreOf } from "../owner/graph.ts";
import { closeIdleGraph } from "../owner/lifecycle.ts";
import { createBodyNode } from "../owner/nodes/body_node.ts";
import { unlimited } from "../owner/nodes/body_options.ts";
import { draftIn } from "../owner/nodes/draft.ts";
import { causeOf, closeWhenStopped } from "../owner/own_graph.ts";
import type { Vertex } from "../owner/vertex.ts";
import { now } from "../runtime/host.ts";
import { startThreads } from "../scheduler/pool.ts";
import { runsOnOwner } from "../scheduler/ready_queues.ts";
import { requestMaintenance } from "../scheduler/sleep.ts";
import { Task } from "../scheduler/tasks.ts";
import { hasOpenWork, Pool, workers } from "../scheduler/worker.ts";
import { closeFinishedGraph } from "./finished_graphs.ts";
import { stayMs } from "./held_state.ts";
import { type Kernel, kernelKinds, OnFailure, Outcome, type PieceResult } from "./kernel.ts";
import { asBody, QUICK_MS } from "./owner_works.ts";
import type { GroupPlan, UnitRange } from "./plan.ts";
import {
  addUnits,
  AlertOn,
  failGroup,
  Group,
  groupProtocol,
  isDrained,
  isHolder,
  stopGroup,
  toggleHolder,
} from "./protocol.ts";

/** How far a group may get ahead of its caller. The fields are those of `Group`. */
export interface Window {
  readonly mostAhead: number;
  readonly mostBytes: number;
  readonly mostUnits: number;
  readonly awaited: number;
  readonly isEnded: boolean;
}

export interface SharedHost {
  readonly plan: GroupPlan;
  /** Something has changed that an `exchange` would show. */
  onChange(): void;
  /** The group's graph was cancelled or closed. */
  fail(error: unknown): void;
}

export class SharedQueue implements GraphListener {
  /** As of the last `exchange`. */
  isDrained = false;
  isStopped = false;
  hasWaited = false;
  size = 1;
  busyMs = 0;
  /** Once it is drained: the states that threads have saved, and those of the owner, which never has to. */
  states: unknown[] = [];
  ownStates: unknown[] = [];
  /** Whether the caller waits for work that no job stands for, which must keep the process alive. */
  isAwaited = false;

  readonly #host: SharedHost;
  readonly #core: GraphCore;
  readonly #vertex: Vertex<GraphCore>;
  readonly #node: Address;
  #consumed = 0;
  #consumedBytes = 0;
  #isHelping = false;
  #isHoldingUp = false;

  /** `teamSize` is that of `Task`. `eachMs` is what a unit is expected to take, or 0. */
  constructor(host: SharedHost, window: Window, teamSize: number, size: number, eachMs: number) {
    const { plan } = host;
    const { name, nodeName = name, kind, bodies, concurrency = unlimited, retries, timeout } = plan;
    const core = this.#core = plan.graph ? coreOf(`run ${name}`, plan.graph) : new GraphCore(name, {});
    const options = { retries, timeout, data: { kind: kernelKinds.indexOf(kind), data: plan.data } };
    try {
      const shape = { concurrency, body: bodies[0], fused: bodies.slice(1), options, outputs: 1, words: Group.words };
      this.#vertex = createBodyNode(draftIn(core, groupProtocol, nodeName), shape);
    } catch (error) {
      if (!plan.graph) closeIdleGraph(core, false);
      throw error;
    }
    this.#host = host;
    // No other thread knows of the node yet.
    const node = this.#node = this.#vertex.address;
    Group.onFailure[node] = plan.onFailure ?? OnFailure.cancel;
    Group.wholeUnits[wide(node)] = plan.wholeUnits ?? 0;
    Group.takesAll[node] = +(plan.stream?.takesAll ?? true);
    Task.teamSize[node] = teamSize;
    Group.stopAt[wide(node)] = Infinity;
    Node.awaited[node] = teamSize === 0 ? AlertOn.results : AlertOn.nothing;
    this.#setWindow(window);
    Node.batchLimit[node] = this.size = size;
    Node.eachMs[wide(node)] = eachMs;

    const stop = (): void => host.fail(causeOf(core.stopReason()));
    this.#vertex.hooks = { cancel: stop, end: stop, recover: (worker, cause) => this.#recover(worker, cause) };
    core.listeners.add(this);
    plan.onNode?.(this.#vertex);
    if (core.isCancelled) stop();
  }

  get pausedJobs(): number {
    return this.#isHoldingUp ? Node.running[this.#node] : 0;
  }

  /** How long the group should go on gathering input, as threads would have to save their states for each. */
  get gatherMs(): number {
    return this.#core.closed ? 0 : stayMs(this.#node);
  }

  /** Says whether pieces may be waiting for the caller to take a result. If not, they keep the process alive again. */
  setHoldingUp(isHoldingUp: boolean): void {
    const core = this.#core;
    if (this.#isHoldingUp && !isHoldingUp && !core.closed && !pendingGraphs.has(core)) {
      section(() => alert(core.address));
    }
    this.#isHoldingUp = isHoldingUp;
  }

  onAlert(): void {
    if (Node.awaited[this.#node] === AlertOn.nothing && !this.isStopped) this.#host.onChange();
  }

  add({ input, from, to }: UnitRange, share: Share): void {
    const node = this.#node;
    const message = enterWith(input, prepare(input, Inlet.copies[inletAt(node, 0)] === 1), share);
    const last = Queue.size[node + Node.inbox] === 0 ? -Infinity : Message.number[wide(Queue.tail[node + Node.inbox])];
    addUnits(node, message, from, to - from, from > last);
    recordPeak(node);
    leave();
  }

  /** Counts a result out of the window, at the next `exchange`. */
  consume({ bytes }: PieceResult): void {
    this.#consumed++;
    this.#consumedBytes += bytes;
  }

  /** Moves the window, says what the owner is to be alerted of, and returns the new results. */
  exchange(window: Window, awaited: number): PieceResult[] {
    const node = this.#node;
    const at = wide(node);
    enter();
    const hasMoved = this.#consumed > 0 || Group.mostAhead[node] < window.mostAhead ||
      !Object.is(Group.awaited[at], window.awaited);
    Group.unconsumed[node] -= this.#consumed;
    Group.bytes[at] -= this.#consumedBytes;
    this.#consumed = this.#consumedBytes = 0;
    this.#setWindow(window);
    const messages = popAll(node + Node.outbox);
    // With new results in hand, the caller may be waiting no longer.
    if (messages.length > 0) Group.awaited[at] = NaN;
    if (hasMoved && Group.hasPaused[node] === 1) this.#resumePieces();

    // Stopping a group, or cancelling its graph, also empties it.
    this.isDrained = Body.isStopped[node] === 0 && !isCancelled(node) && isDrained(node);
    this.isStopped = Body.isStopped[node] === 1 || this.isDrained;
    this.isAwaited = window.isEnded && Group.holderCount[node] > 0;
    this.hasWaited = Group.hasWaited[node] === 1;
    this.size = Node.batchLimit[node];
    this.busyMs = Node.busyMs[at];
    const states = this.isDrained ? popAll(node + Group.states) : [];
    Body.isStopped[node] = +this.isStopped;
    Node.awaited[node] = this.isStopped ? AlertOn.nothing : this.#isHelping ? AlertOn.results : awaited;
    if (this.isAwaited && !pendingGraphs.has(this.#core)) alert(this.#core.address);
    markDirty(node);
    leave();

    const own = this.isDrained ? executorAt(node) as BodyExecutor | undefined : undefined;
    this.ownStates = (own?.state as Kernel | undefined)?.states?.splice(0) ?? [];
    try {
      if (this.isDrained) {
        this.states = states.map(read);
      }
      return messages.map(resultIn);
    } finally {
      if (messages.length + states.length > 0) locked(() => [...messages, ...states].forEach(freeMessage));
    }
  }

  /**
   * Executes pieces on the owner: one for a caller who has input to add, and otherwise as many as it can before
   * `deadline`. False if there is none, or if the last is still waiting for a promise.
   */
  help(deadline: number): boolean {
    const node = this.#node;
    let job = this.#isHelping ? 0 : section(() => this.#claim());
    if (job === 0) return false;
    tick();
    for (;;) {
      const pending = asBody(() => executeJob(job, deadline));
      if (pending !== undefined) return this.#helpAfter(pending);
      if (this.#core.closed) return true;
      enterBetweenJobs();
      groupProtocol.jobs!.commit(job);
      job = lastTick > deadline || this.#host.plan.stream ? 0 : this.#claim();
      leave();
      if (job === 0) break;
    }
    // With bodies this quick, reading the clock after each would cost more than a thread that keeps time for the owner.
    if (Node.eachMs[wide(node)] < QUICK_MS && !this.#host.plan.isCalledPerPiece) startThreads(Task.teamSize[node]);
    return true;
  }

  #helpAfter(pending: Promise<unknown>): false {
    this.#isHelping = true;
    pending.then(() => {
      this.#isHelping = false;
      this.#host.onChange();
    }, ignorePoison);
    return false;
  }

  /** Spins until a helper's piece ends, if that is soon, since waking the owner would take longer. */
  spin(): boolean {
    const node = this.#node;
    const running = Atomics.load(Node.running, node);
    if (running === 0 || this.hasWaited || this.#isHelping || Pool.cores[POOL] === 1) return false;
    const hasChanged = (): boolean =>
      Atomics.load(Node.running, node) !== running || Atomics.load(Queue.size, node + Node.outbox) > 0;
    for (const until = now() + WAKE_MS; now() < until;) if (hasChanged()) return true;
    return false;
  }

  stop(): void {
    if (!this.#core.closed) section(() => stopGroup(this.#node));
  }

  /** Stops the group. If it has a graph of its own in which bodies still run, returns a promise of their end. */
  close(): Promise<void> | undefined {
    const [core, node] = [this.#core, this.#node];
    this.#vertex.hooks = {};
    core.listeners.delete(this);
    if (core.closed) return undefined;
    const isIdle = (this.isDrained && Node.running[node] === 0) || section(() => {
      stopGroup(node);
      discardAll(node + Node.outbox);
      discardAll(node + Group.states);
      alert(core.address);
      return Node.running[node] === 0;
    });
    if (this.#host.plan.graph) return undefined;
    if (!isIdle || core.isCancelled) return closeWhenStopped(core);
    closeFinishedGraph(core, !runsOnOwner(node) ? bytesIn(Body.spec[node]) : undefined);
  }

  #setWindow({ mostAhead, mostBytes, mostUnits, awaited, isEnded }: Window): void {
    const node = this.#node;
    Group.mostAhead[node] = mostAhead;
    Group.mostBytes[wide(node)] = mostBytes;
    Group.mostUnits[wide(node)] = mostUnits;
    Group.awaited[wide(node)] = awaited;
    Group.isEnded[node] = +isEnded;
  }

  /** Claims a piece, if need be by taking back what a helper has not begun. In a section, like the next. */
  #claim(): Address {
    const node = this.#node;
    if (Body.isStopped[node] === 1 || isCancelled(node)) return 0;
    const isWorthTaking = (job: Address): boolean =>
      Job.node[job] === node && Job.unclaimed[job] * Node.eachMs[wide(node)] > WAKE_MS / 2;
    const victim = Queue.size[node + Node.inbox] === 0 ? jobsAtWork(Node.graph[node]).find(isWorthTaking) : undefined;
    if (victim !== undefined) preempt(victim);
    markDirty(node);
    return groupProtocol.jobs!.claim(node);
  }

  #resumePieces(): void {
    Group.hasPaused[this.#node] = 0;
    for (const worker of workers()) if (hasOpenWork(worker)) requestMaintenance(worker);
    alert(this.#core.address);
  }

  #recover(worker: Address, cause: Error): void {
    if (!isHolder(this.#node, worker)) return;
    toggleHolder(this.#node, worker);
    failGroup(
      this.#node,
      storeReference(new Error(`One of its accumulators is lost: ${cause.message}`, { cause })),
      Outcome.lost,
    );
  }
}

function popAll(queue: Address): Address[] {
  const messages: Address[] = [];
  while (Queue.size[queue] > 0) messages.push(pop(queue));
  return messages;
}

function resultIn(message: Address): PieceResult {
  const outcome = Message.outcome[message];
  const value = read(message);
  return {
    from: Message.number[wide(message)],
    units: Message.units[message],
    outcome,
    value: outcome >= Outcome.threw ? (value as unknown[])[0] : value,
    bytes: Message.resultBytes[message],
    isShared: true,
  };
}
