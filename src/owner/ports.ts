/** The owner's handles on a node's ports. */

import { RefusedError, storeError } from "../body/errors.ts";
import { enter, leave, section } from "../body/section.ts";
import { collectGraph } from "../engine/batches.ts";
import { mayInjectAt } from "../engine/injector.ts";
import { consume, get, release, reserve } from "../engine/pulling.ts";
import { GraphRecord, Inlet, inletAt, Node, outletAt } from "../engine/records.ts";
import { roomAt } from "../engine/room.ts";
import { offerDirectly } from "../engine/routing.ts";
import type { Encoded } from "../memory/codec/mod.ts";
import { HeapFullError, Share } from "../memory/heap.ts";
import { holding, locked } from "../memory/lock.ts";
import { freeMessage } from "../memory/message.ts";
import { type Address, wide } from "../memory/struct.ts";
import { prepare, read, store } from "../memory/values.ts";
import { onAbort } from "../runtime/abort.ts";
import { checkSignal, invalid } from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";
import { checkStack } from "../runtime/stack.ts";
import { pool } from "../scheduler/pool.ts";
import { pace } from "../scheduler/time_slice.ts";
import type { PutValue } from "./admission.ts";
import { countPut, injectPut } from "./bursts.ts";
import type { GraphCore } from "./core.ts";
import { makeRoom } from "./puts.ts";
import type { PutOptions, Receiver, Sender } from "./types.ts";
import type { Vertex } from "./vertex.ts";

const PUT_OPTIONS = ["signal"];

export class InputPort<T> implements Receiver<T> {
  readonly vertex: Vertex<GraphCore>;
  readonly inlet: Address;
  readonly #index: number;
  /** The graph's `edgeVersion` when `mayInjectAt` last held for this inlet. Any change of edges invalidates it. */
  #injectsAt = NaN;

  constructor(vertex: Vertex<GraphCore>, index: number) {
    this.vertex = vertex;
    this.inlet = inletAt(vertex.address, index);
    this.#index = index;
  }

  readonly tryPut = (value: T): boolean => {
    if (this.vertex.graph.closed || !this.#screen(value)) return false;
    const message = this.storeAtOnce(value);
    if (message === 0) return this.#refuse();
    if (this.inject(message, 0)) return true;
    enter();
    makeRoom(this.inlet);
    const accepted = offerDirectly(this.inlet, message);
    if (accepted) this.countAccepted();
    else freeMessage(message);
    leave();
    return accepted;
  };

  readonly put = async (value: T, options?: PutOptions): Promise<void> => {
    const { graph, name } = this.vertex;
    const signal = options?.signal;
    // `items.map(node.put)` passes an index.
    if (options && typeof options === "object") checkOptions("put a message", options, PUT_OPTIONS);
    if (signal !== undefined) checkSignal(`put a message into node "${name}"`, signal);
    signal?.throwIfAborted();
    if (graph.closed || graph.isKnownToBeCancelled) return await graph.rejectStopped();
    if (!this.#screen(value)) throw new RefusedError(name);
    const waiting = this.send(value, signal, (message) => {
      enter();
      const offered = graph.puts.offer(this.inlet, message);
      if (offered === "must wait") return this.#leaveAndWait(message, signal);
      leave();
      if (offered === "refused") throw new RefusedError(name);
    }) ?? pace();
    if (waiting !== undefined) await waiting;
  };

  /**
   * Encodes `value` now. Stores it and calls `offer` with the message, at once or after a wait in the admission queue.
   */
  send<Result>(
    value: T,
    signal: AbortSignal | undefined,
    offer: (message: Address) => Result,
  ): Result | Promise<Awaited<Result>> {
    const { admissions } = this.vertex.graph.puts;
    const storeAndOffer = ({ value, encoded }: PutValue, share: Share): Result => {
      // An edge to a threaded body may have been made while the put waited, so that it now needs a copy.
      return offer(this.#store(value, encoded ?? this.#encode(value), share));
    };
    const putValue = { value, encoded: this.#encode(value) };
    const share = admissions.admissionOf(this.inlet, putValue);
    if (share !== undefined) return storeAndOffer(putValue, share);
    let stopListening: () => void;
    pool?.loop.takeOver();
    return new Promise<Awaited<Result>>((resolve, failed) => {
      const withdraw = admissions.add(this.inlet, putValue, {
        enter: (putValue, share) => resolve(storeAndOffer(putValue, share) as Awaited<Result>),
        failed,
      });
      stopListening = onAbort(signal, () => withdraw() && failed(signal!.reason));
    }).finally(() => stopListening());
  }

  /**
   * Stores the message of a put that cannot wait. It must not overtake puts in the admission queue: if any remain for
   * this inlet, returns 0 if the node is full, and otherwise throws because the heap is.
   */
  storeAtOnce(value: T): Address {
    const { admissions } = this.vertex.graph.puts;
    if (admissions.size > 0) admissions.admitAllThatFit(this.inlet);
    if (admissions.size === 0 || !admissions.has(this.inlet)) {
      return this.#store(value, this.#encode(value), Share.input);
    }
    if (section(() => roomAt(this.inlet)) <= 0) return 0;
    throw this.#storeError(new HeapFullError());
  }

  /**
   * Tries to put a message through the injector, without the lock. It begins `call`, unless that is 0. Returns false if
   * the caller must take the lock instead.
   */
  inject(message: Address, call: Address): boolean {
    return this.#injectsAt === GraphRecord.edgeVersion[this.vertex.graph.address] &&
      injectPut(this.inlet, message, call);
  }

  /** Counts a put that was accepted under the lock towards a burst: see `bursts.ts`. In the put's section. */
  countAccepted(): void {
    if (this.vertex.hooks.screen !== undefined || !mayInjectAt(this.inlet)) return;
    this.#injectsAt = GraphRecord.edgeVersion[this.vertex.graph.address];
    countPut(this.inlet);
  }

  #encode(value: unknown): Encoded | undefined {
    try {
      return prepare(value, Inlet.copies[this.inlet] === 1);
    } catch (error) {
      throw this.#storeError(error);
    }
  }

  #store(value: unknown, encoded: Encoded | undefined, share: Share): Address {
    checkStack();
    try {
      return store(value, encoded, share);
    } catch (error) {
      throw this.#storeError(error);
    }
  }

  #storeError(error: unknown): unknown {
    return storeError(`put a message into node "${this.vertex.name}"`, error);
  }

  #refuse(): false {
    locked(() => Node.rejected[wide(this.vertex.address)]++);
    return false;
  }

  /** Asks the node's `screen` hook, if it has one. False if the put is refused. */
  #screen(value: T): boolean {
    const { hooks, graph } = this.vertex;
    return hooks.screen === undefined || graph.isCancelled || hooks.screen(this.#index, value) || this.#refuse();
  }

  /** Queues the put at its inlet, leaves the section that the caller entered, and resolves once the put is accepted. */
  #leaveAndWait(message: Address, signal: AbortSignal | undefined): Promise<void> {
    const { puts } = this.vertex.graph;
    let stopListening: () => void;
    pool?.loop.takeOver();
    return new Promise<void>((admitted, failed) => {
      const withdraw = puts.enqueue(this.inlet, message, { admitted, failed });
      leave();
      const abort = (): void => {
        if (!this.vertex.graph.closed && section(withdraw)) failed(signal!.reason);
      };
      stopListening = onAbort(signal, abort);
      if (signal?.aborted) abort();
    }).finally(() => stopListening());
  }
}

export class OutputPort<T> implements Sender<T> {
  readonly vertex: Vertex<GraphCore>;
  readonly outlet: Address;

  constructor(vertex: Vertex<GraphCore>, index: number) {
    this.vertex = vertex;
    this.outlet = outletAt(vertex.address, index);
  }

  tryGet(): { value: T } | undefined {
    return this.#pull(get);
  }

  tryReserve(): { value: T } | undefined {
    return this.#pull(reserve);
  }

  tryRelease(): boolean {
    return !this.vertex.graph.closed && section(() => release(this.vertex.address));
  }

  tryConsume(): boolean {
    return !this.vertex.graph.closed && section(() => consume(this.vertex.address));
  }

  #pull(take: (node: Address) => Address): { value: T } | undefined {
    const { graph, hooks, address } = this.vertex;
    if (graph.closed) return undefined;
    if (hooks.refresh) {
      section(() => collectGraph(graph.address));
      hooks.refresh();
    }
    const message = section(() => take(address));
    if (message === 0) return undefined;
    try {
      return { value: read(message) as T };
    } finally {
      holding(() => freeMessage(message));
    }
  }
}

/** `target` if it is an input port, or its first if it is a node. Otherwise throws. */
export function inputPortOf(action: string, name: string, target: unknown): InputPort<unknown> {
  const port = target instanceof InputPort ? target : (target as { inputPorts?: unknown[] } | null)?.inputPorts?.[0];
  if (port instanceof InputPort) return port;
  throw invalid(action, name, "a node or port that takes messages", target);
}

/** `source` if it is an output port, or its first if it is a node. Otherwise throws. */
export function outputPortOf(action: string, name: string, source: unknown): OutputPort<unknown> {
  const port = source instanceof OutputPort ? source : (source as { outputPorts?: unknown[] } | null)?.outputPorts?.[0];
  if (port instanceof OutputPort) return port;
  throw invalid(action, name, "a node or port that emits messages", source);
}
