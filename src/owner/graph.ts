/** The graph, as the user sees it. */

import { type NodeError, storeError } from "../body/errors.ts";
import { section } from "../body/section.ts";
import { excessReleaseError, releaseWait, reserveWait } from "../engine/holds.ts";
import { onAbort } from "../runtime/abort.ts";
import { checkFunction, checkMilliseconds, checkSignal, invalid } from "../runtime/describe.ts";
import { gracePeriods } from "../runtime/grace_periods.ts";
import { checkOptions } from "../runtime/options.ts";
import { isMain } from "../runtime/threads.ts";
import { assertNotStopping, startPool } from "../scheduler/pool.ts";
import { ownerOnlyError } from "../scheduler/worker.ts";
import { type CallOptions, startCall } from "./call.ts";
import { GraphCore } from "./core.ts";
import { closeGraph, resetGraph, type ResetOptions } from "./lifecycle.ts";
import type { GraphNode } from "./node.ts";
import { type GraphSnapshot, takeSnapshot } from "./snapshot.ts";
import type { EdgeSource, EdgeTarget } from "./types.ts";

/**
 * What a failed message leads to: `"cancel"` cancels the graph; a closure is told while the graph carries on.
 * If the closure is async, `waitForAll` waits for it.
 */
export type ErrorPolicy<Input = unknown> = "cancel" | ((error: NodeError<Input>) => unknown);

/** Options of a {@linkcode Graph}. */
export interface GraphOptions {
  /** Used in errors and drawings. Default: `"graph"`. */
  name?: string;
  /** Cancels the graph when it aborts. */
  signal?: AbortSignal;
  /** Gets each message that was discarded because successors refused it, and the name of its sender. */
  onDrop?: (message: unknown, node: string) => unknown;
  /** Gets each broadcast message that a node refused while another took it, and the name of the node that missed it. */
  onMiss?: (message: unknown, node: string) => unknown;
  /** The default of its nodes' `onError`. */
  onError?: ErrorPolicy;
}

/** Options of {@linkcode Graph.close}. */
export interface CloseOptions {
  /** Milliseconds for which accepted work may go on before it is cancelled. May be `Infinity`. Default: 1000. */
  grace?: number;
}

const cores = new WeakMap<Graph, GraphCore>();

export function coreOf(action: string, graph: unknown): GraphCore {
  const core = cores.get(graph as Graph);
  if (core === undefined) throw invalid(action, "its first argument", "a Graph", graph);
  return core;
}

/** Checks an `onError` option, and returns its function, or undefined if a failure is to cancel the graph. */
export function handlerOf(action: string, policy: unknown): ((error: NodeError) => unknown) | undefined {
  if (policy === undefined || policy === "cancel") return undefined;
  if (typeof policy !== "function") throw invalid(action, "onError", '"cancel" or a function', policy);
  return policy as (error: NodeError) => unknown;
}

/**
 * A set of nodes that are waited for, cancelled and freed together. The thread that makes it is its owner.
 *
 * @example
 * ```ts
 * import { FunctionNode, Graph, serial } from "@millrace/flow";
 *
 * await using g = new Graph();
 * const print = new FunctionNode(g, serial, (word: string) => console.log(word));
 * print.tryPut("mill");
 * await g.waitForAll();
 * ```
 */
export class Graph implements AsyncDisposable {
  /** The graph's name. */
  readonly name: string;
  /** Its nodes' default for a failed message. */
  readonly onError: ErrorPolicy;
  readonly #core: GraphCore;

  /** Makes an empty graph. Threads start with its first threaded node. */
  constructor(options: GraphOptions = {}) {
    if (!isMain) throw ownerOnlyError("create a graph");
    checkOptions("create a graph", options, ["name", "signal", "onDrop", "onMiss", "onError"]);
    const { name = "graph", signal, onDrop, onMiss, onError = "cancel" } = options;
    if (typeof name !== "string") throw invalid("create a graph", "name", "a string", name);
    const action = `create graph "${name}"`;
    checkSignal(action, signal);
    if (onDrop !== undefined) checkFunction(action, "onDrop", onDrop);
    if (onMiss !== undefined) checkFunction(action, "onMiss", onMiss);
    const handlers = { onDrop, onMiss, onError: handlerOf(action, onError) };
    assertNotStopping();
    startPool();
    try {
      cores.set(this, this.#core = new GraphCore(name, handlers));
    } catch (error) {
      throw storeError(action, error);
    }
    this.name = name;
    this.onError = onError;
    if (signal?.aborted) this.cancel();
    else this.#core.afterEnd = onAbort(signal, () => this.cancel());
  }

  /** True from a cancellation or a failure until `reset`, and after `close`. */
  get isCancelled(): boolean {
    return this.#core.isCancelled;
  }

  /** True if a failure cancelled the graph, until `reset`. */
  get exceptionThrown(): boolean {
    return this.#core.hasFailed;
  }

  /** Its nodes, in the order of their creation. */
  get nodes(): GraphNode[] {
    return this.#core.vertices.map(({ facade }) => facade as GraphNode);
  }

  /**
   * Resolves once nothing is running, ready, reserved or held back by a full node. Messages that merely rest in buffers
   * do not delay it. Rejects with a `NodeError` if the graph has failed, until `reset`.
   */
  waitForAll(): Promise<void> {
    return new Promise((resolve, reject) =>
      this.#core.watch(({ idle }) => {
        if (!idle) return false;
        this.#core.warnIfDormant();
        const failure = this.#core.reportFailure();
        if (failure) reject(failure);
        else resolve();
        return true;
      })
    );
  }

  /** Keeps `waitForAll` pending, and `for await` going, until the matching `releaseWait`. */
  reserveWait(): void {
    this.#core.assertOpen("reserve a wait");
    section(() => reserveWait(this.#core.address, 0, 0));
  }

  /** Undoes one `reserveWait`. */
  releaseWait(): void {
    if (this.#core.closed || section(() => releaseWait(this.#core.address, 0, 0, false))) return;
    throw excessReleaseError(`graph "${this.name}"`);
  }

  /**
   * Discards the messages that wait for bodies, aborts running bodies' signals, and closes the inputs until `reset`.
   * Buffers keep what they hold.
   */
  cancel(): void {
    this.#core.cancel();
  }

  /**
   * Cancels, waits for running bodies, and then empties every node and opens the inputs again. A source that had begun
   * has ended, unless `bodies` restarts it.
   */
  async reset(options: ResetOptions = {}): Promise<void> {
    checkOptions(`reset graph "${this.name}"`, options, ["bodies", "edges"]);
    this.#core.assertOpen("reset it");
    await resetGraph(this.#core, options);
  }

  /**
   * Puts `value` into `entry`, and resolves once nothing that derives from it remains. A throw fails this call alone.
   */
  call<In>(entry: EdgeTarget<In>, value: NoInfer<In>, exit?: undefined, options?: CallOptions): Promise<never[]>;
  /** The same, and resolves with what `exit` emitted because of `value`, in order. Those messages go no further. */
  call<In, Out>(
    entry: EdgeTarget<In>,
    value: NoInfer<In>,
    exit: EdgeSource<Out> | undefined,
    options?: CallOptions,
  ): Promise<Out[]>;
  call(entry: unknown, value: unknown, exit?: unknown, options: CallOptions = {}): Promise<unknown[]> {
    try {
      return startCall(this.#core, entry, value, exit, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Every node's counters, and every edge. After `close`, the last ones. */
  snapshot(): GraphSnapshot {
    return this.#core.closed ? this.#core.finalSnapshot : takeSnapshot(this.#core.address, this.#core.vertices);
  }

  /**
   * Lets accepted work finish for a grace period, cancels what is left, and frees the graph's shared memory. It settles
   * even if a body never returns: a second later, that body's thread is replaced.
   */
  async close(options: CloseOptions = {}): Promise<void> {
    const action = `close graph "${this.name}"`;
    checkOptions(action, options, ["grace"]);
    const { grace = gracePeriods.beforeClose } = options;
    await closeGraph(this.#core, checkMilliseconds(action, "grace", grace));
  }

  /** Closes the graph at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
