import type { GraphCore } from "../graph/core.ts";
import { type ErrorPolicy, type Graph, handlerOf } from "../graph/graph.ts";
import { type NodeOptions, SenderNode, vertexOf } from "../graph/node.ts";
import { touch } from "../graph/shared/activity.ts";
import { closeJob, Job, markInFlight, openJob, Stage } from "../graph/shared/jobs.ts";
import { failMessage } from "../graph/shared/notices.ts";
import type { Protocol } from "../graph/shared/protocol.ts";
import {
  Graph as GraphRecord,
  hasEdges,
  isCancelled,
  Node,
  Outlet,
  outletAt,
  queued,
  Status,
} from "../graph/shared/records.ts";
import { roomAfter } from "../graph/shared/room.ts";
import { addRunner, lastTick, type Runner, tick } from "../graph/shared/runners.ts";
import { enterWith, finish, leave, section, settle } from "../graph/shared/section.ts";
import type { OwnerPart, Vertex } from "../graph/vertex.ts";
import { Share } from "../memory/heap.ts";
import { type Address, struct, wide } from "../memory/struct.ts";
import { prepare, storeReference } from "../memory/values.ts";
import { draftNode } from "./draft.ts";
import { forward, hold, peekHeld, takeHeld } from "./holder.ts";
import { checkSource, openSource, type Reader, type Source } from "./source.ts";

/** `demanded` is set by a get that found nothing. */
const Input = struct({ node: Node, active: "int", demanded: "int" });

/** How long the owner reads before its other nodes get a turn. */
const READ_MS = 0.2;
const CLOCK_MASK = 15;

/** It reads only what has somewhere to go, and at most one item ahead. */
function wantsItem(node: Address): boolean {
  return Input.active[node] === 1 && queued(node) === 0 && !isCancelled(node) &&
    (hasEdges(outletAt(node, 0)) || Input.demanded[node] === 1);
}

function mayRead(node: Address): boolean {
  return wantsItem(node) && roomAfter(node) > 0;
}

export const inputProtocol: Protocol = {
  kind: "input",
  relays: true,
  accept: () => false,
  step(node) {
    const status = forward(node);
    if (status !== Status.idle || Node.running[node] > 0 || !wantsItem(node)) return status;
    return roomAfter(node) > 0 ? Status.ready : Status.stalled;
  },
  peek: peekHeld,
  take(node) {
    Input.demanded[node] = +(Input.active[node] === 1 && queued(node) === 0);
    touch(node);
    return takeHeld(node);
  },
  jobs: {
    claim: (node) => Node.running[node] === 0 && mayRead(node) ? openJob(node) : 0,
    commit(job) {
      if (Job.stage[job] === Stage.awaiting) return markInFlight(job);
      Node.busyMs[wide(Job.node[job])] += lastTick - Job.startedAt[wide(job)];
      closeJob(job);
    },
  },
  clear(node) {
    Input.active[node] = Input.demanded[node] = 0;
  },
};

/** Owner only. */
class Feed implements Runner, OwnerPart {
  closed = false;
  readonly #vertex: Vertex<GraphCore>;
  readonly #node: Address;
  readonly #source: Source<unknown>;
  #reader: Reader<unknown> | undefined;
  #hasEnded = false;
  #restartWasAsked = false;
  /** The job that awaits an item. */
  #waiting: { readonly job: Address } | undefined;

  constructor(vertex: Vertex<GraphCore>, source: Source<unknown>) {
    this.#vertex = vertex;
    this.#node = vertex.address;
    this.#source = source;
    vertex.part = addRunner(this.#node, this);
  }

  activate(): void {
    const { graph, name } = this.#vertex;
    graph.assertOpen(`activate node "${name}"`);
    if (this.#restartWasAsked) throw needsFunctionError(`restart node "${name}"`);
    if (this.#hasEnded) return;
    section(() => {
      Input.active[this.#node] = 1;
      touch(this.#node);
    });
  }

  run(job: Address): void {
    const start = Job.startedAt[wide(job)] = lastTick;
    try {
      this.#reader ??= openSource(this.#source);
      for (let count = 1;; count++) {
        const next = this.#reader.next();
        if ("then" in next) return this.#await(job, next);
        if (!this.#deliver(next) || ((count & CLOCK_MASK) === 1 && tick() - start > READ_MS)) return;
      }
    } catch (error) {
      this.#end(error, true);
    } finally {
      tick();
    }
  }

  /** A read that is under way is not waited for. */
  cancel(): void {
    if (this.#reader !== undefined && !this.#hasEnded) {
      this.#hasEnded = true;
      this.#reader.close();
    }
    this.#stopWaiting();
  }

  restoreBody(): void {
    if (typeof this.#source !== "function") {
      this.#restartWasAsked = this.#hasEnded;
    } else {
      this.#reader = undefined;
      this.#hasEnded = false;
    }
  }

  #await(job: Address, next: Promise<IteratorResult<unknown>>): void {
    const waiting = this.#waiting = { job };
    const settle = (handle: (outcome: never) => unknown) => (outcome: unknown): void => {
      if (this.#waiting !== waiting || this.closed) return;
      try {
        handle(outcome as never);
      } catch (error) {
        this.#end(error, true);
      }
      this.#stopWaiting();
    };
    Job.stage[job] = Stage.awaiting;
    Promise.resolve(next).then(settle((item) => this.#deliver(item)), settle((error) => this.#end(error, true)));
  }

  #stopWaiting(): void {
    if (this.#waiting === undefined) return;
    const { job } = this.#waiting;
    this.#waiting = undefined;
    Job.stage[job] = Stage.finished;
    tick();
    finish(job);
  }

  /** Returns whether to read on. An item that cannot be stored fails alone. */
  #deliver({ done, value }: IteratorResult<unknown>): boolean {
    const node = this.#node;
    if (done) return this.#end(undefined, false);
    try {
      hold(node, enterWith(value, prepare(value, Outlet.copies[outletAt(node, 0)] === 1), Share.input));
    } catch (error) {
      section(() => failMessage(node, storeReference(value), storeReference(error)));
      return false;
    }
    Node.received[wide(node)]++;
    GraphRecord.puts[Node.graph[node]]++;
    Input.demanded[node] = 0;
    settle();
    const readsOn = mayRead(node);
    leave();
    return readsOn;
  }

  #end(error: unknown, failed: boolean): false {
    this.#hasEnded = true;
    section(() => {
      Input.active[this.#node] = 0;
      if (failed) failMessage(this.#node, 0, storeReference(error));
    });
    return false;
  }
}

function needsFunctionError(action: string): Error {
  return new TypeError(`Cannot ${action} as its source can be read only once: pass a function that returns the source`);
}

/** Options of an {@linkcode InputNode}. */
export interface InputOptions extends NodeOptions {
  /** For a source that throws, which ends it, and for an item that cannot be copied. Default: the graph's. */
  onError?: ErrorPolicy;
}

/**
 * Reads a source on the owner, once activated, and broadcasts each item. It keeps an item that no successor takes, and
 * reads nothing while a successor is full. Cancellation closes the source.
 *
 * @example
 * ```ts
 * import { FunctionNode, Graph, InputNode, makeEdge, serial } from "@millrace/flow";
 *
 * const g = new Graph();
 * const words = new InputNode(g, ["mill", "race"]);
 * makeEdge(words, new FunctionNode(g, serial, (word: string) => console.log(word)));
 * words.activate();
 * await g.waitForAll();
 * ```
 */
export class InputNode<T> extends SenderNode<T> {
  readonly #feed: Feed;
  readonly #clone: () => InputNode<T>;

  /** Give `source` as a function if the node is to be cloned, or restarted by `reset({ bodies: true })`. */
  constructor(graph: Graph, source: Source<T>, options: InputOptions = {}) {
    const draft = draftNode(graph, inputProtocol, options);
    checkSource(draft.action, source);
    super(
      draft.add({
        words: Input.words,
        inputs: 0,
        outputs: 1,
        onError: handlerOf(draft.action, options.onError ?? graph.onError),
      }),
    );
    this.#feed = new Feed(vertexOf(this), source);
    const kept = { ...options };
    this.#clone = () => {
      if (typeof source !== "function") throw needsFunctionError(`clone node "${this.name}"`);
      return new InputNode(graph, source, kept);
    };
  }

  /** Starts reading, as soon as there is a successor or a get. Needed again after a `reset`. */
  activate(): void {
    this.#feed.activate();
  }

  /** A new, inactive node that reads the source from its start. */
  clone(): InputNode<T> {
    return this.#clone();
  }
}
