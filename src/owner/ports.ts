/** The owner's handles on a node's ports. */

import { RefusedError, storeError } from "../body/errors.ts";
import { enter, leave, section } from "../body/section.ts";
import { mayStageAt } from "../engine/intake.ts";
import { consume, get, release, reserve } from "../engine/pulling.ts";
import { GraphRecord, Inlet, inletAt, Node, outletAt } from "../engine/records.ts";
import { offerDirectly } from "../engine/routing.ts";
import { catchUp } from "../engine/runs.ts";
import { Share } from "../memory/heap.ts";
import { lock, locked, unlock } from "../memory/lock.ts";
import { freeMessage } from "../memory/message.ts";
import { type Address, wide } from "../memory/struct.ts";
import { prepare, read, store } from "../memory/values.ts";
import { onAbort } from "../runtime/abort.ts";
import { checkSignal, invalid } from "../runtime/describe.ts";
import { checkStack } from "../runtime/stack.ts";
import { pace } from "../scheduler/pace.ts";
import { pool } from "../scheduler/pool.ts";
import { countPut, stagePut } from "./bursts.ts";
import type { GraphCore } from "./core.ts";
import { makeRoom } from "./puts.ts";
import type { PutOptions, Receiver, Sender } from "./types.ts";
import type { Vertex } from "./vertex.ts";

export class InputPort<T> implements Receiver<T> {
  readonly vertex: Vertex<GraphCore>;
  readonly inlet: Address;
  readonly #index: number;
  /** The graph's `wiring` when puts here were last found fit to be staged. */
  #stagesAt = NaN;

  constructor(vertex: Vertex<GraphCore>, index: number) {
    this.vertex = vertex;
    this.inlet = inletAt(vertex.address, index);
    this.#index = index;
  }

  readonly tryPut = (value: T): boolean => {
    if (this.vertex.graph.closed || !this.#screen(value)) return false;
    const { address: graph } = this.vertex.graph;
    const message = this.enterWith(value, this.#stagesAt === GraphRecord.wiring[graph]);
    if (message === 0) return true;
    makeRoom(this.inlet);
    const accepted = offerDirectly(this.inlet, message);
    if (!accepted) freeMessage(message);
    else if (this.vertex.part.screen === undefined && mayStageAt(this.inlet)) {
      this.#stagesAt = GraphRecord.wiring[graph];
      countPut();
    }
    leave();
    return accepted;
  };

  readonly put = async (value: T, options?: PutOptions): Promise<void> => {
    const { graph, name } = this.vertex;
    const signal = options?.signal;
    if (signal !== undefined) checkSignal(`put a message into node "${name}"`, signal);
    signal?.throwIfAborted();
    if (graph.closed || graph.isKnownToBeCancelled) return await graph.turnAway();
    if (!this.#screen(value)) throw new RefusedError(name);
    const message = this.enterWith(value);
    const offered = graph.puts.offer(this.inlet, message);
    if (offered === "must wait") return await this.#leaveAndWait(message, signal);
    leave();
    if (offered === "refused") throw new RefusedError(name);
    const turn = pace();
    if (turn !== undefined) await turn;
  };

  /** Enters a section with `value` stored as this port needs it. If it `mayStage` that instead, and does, it returns 0. */
  enterWith(value: T, mayStage = false): Address {
    try {
      const encoded = prepare(value, Inlet.copies[this.inlet] === 1);
      checkStack();
      const message = store(value, encoded, Share.input);
      if (mayStage && stagePut(this.inlet, message, encoded?.byteLength ?? 0)) return 0;
      enter();
      return message;
    } catch (error) {
      throw storeError(`put a message into node "${this.vertex.name}"`, error);
    }
  }

  #screen(value: T): boolean {
    const { part, graph, address } = this.vertex;
    if (part.screen === undefined || graph.isCancelled || part.screen(this.#index, value)) return true;
    locked(() => Node.rejected[wide(address)]++);
    return false;
  }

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
    const { graph, part, address } = this.vertex;
    if (graph.closed) return undefined;
    if (part.refresh) {
      section(() => catchUp(graph.address));
      part.refresh();
    }
    const message = section(() => take(address));
    if (message === 0) return undefined;
    try {
      return { value: read(message) as T };
    } finally {
      // Not `locked`, whose check of the stack could throw the value away.
      lock();
      freeMessage(message);
      unlock();
    }
  }
}

/** The port that `target` stands for. */
export function inputPortOf(action: string, name: string, target: unknown): InputPort<unknown> {
  const port = target instanceof InputPort ? target : (target as { inputPorts?: unknown[] } | null)?.inputPorts?.[0];
  if (port instanceof InputPort) return port;
  throw invalid(action, name, "a node or port that takes messages", target);
}

/** The port that `source` stands for. */
export function outputPortOf(action: string, name: string, source: unknown): OutputPort<unknown> {
  const port = source instanceof OutputPort ? source : (source as { outputPorts?: unknown[] } | null)?.outputPorts?.[0];
  if (port instanceof OutputPort) return port;
  throw invalid(action, name, "a node or port that emits messages", source);
}
