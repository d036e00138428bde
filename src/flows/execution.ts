/** One reading of a flow, from the opening of its source to the closing of its graph. */

import { isThenable } from "../body/context.ts";
import { Action, type Report, type SegmentPlan } from "../body/reports.ts";
import { Graph } from "../owner/graph.ts";
import { vertexOf } from "../owner/node.ts";
import { type AlgorithmNode, causeOf, checkNotAtTopLevel, closeWhenStopped } from "../owner/own_graph.ts";
import { onAbort } from "../runtime/abort.ts";
import { type AsyncContext, currentContext } from "../runtime/async_context.ts";
import { backgroundTimeout, settlesWithin } from "../runtime/host.ts";
import { checkItems, type Items } from "../runtime/source.ts";
import { isMain } from "../runtime/threads.ts";
import { type Cursor, END, PENDING, type SourceCursor } from "../sources/cursor.ts";
import { openItems } from "../sources/items.ts";
import type { Part } from "../sources/parts.ts";
import { Slice } from "../sources/slice.ts";
import type { Failure } from "./dispatch.ts";
import { LocalExecutor, type SegmentExecutor } from "./executor.ts";
import { NodeExecutor, showEdge } from "./node_executor.ts";
import { SegmentCursor } from "./segment_cursor.ts";
import { type FlowLink, fuse, goesItemByItem, planOf, type Step } from "./steps.ts";

const PROGRESS_MS = 200;
/** How long an ending waits for bodies that were told to stop. Those that go on are left to finish. */
const STOP_MS = 50;

/** How far a flow has come. */
export interface FlowProgress {
  /** The bytes of a file that have been through the last step, or for any other source, the items. */
  readonly done: number;
  /** What that will come to, if it is known. */
  readonly total: number | undefined;
}

/** Options of {@linkcode flow}. */
export interface FlowOptions {
  /** Stops the flow, whose ending then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** With `false`, results come as they are ready. Default: in the order of the source. */
  ordered?: boolean;
  /** Where the steps get their nodes, for `toTable`, traces and the live page. Default: a graph that closes by itself. */
  graph?: Graph;
  /** Called a few times a second, and at the end. */
  onProgress?: (progress: FlowProgress) => unknown;
}

/** What a flow reads: items, or a function that returns them afresh. Its signal aborts if they are closed early. */
export type FlowSource<T> = Items<T> | ((context: { readonly signal: AbortSignal }) => Items<T>);

export interface Description {
  readonly source: FlowSource<unknown>;
  readonly options: FlowOptions;
  readonly links: readonly FlowLink[];
}

export class Execution {
  /** That of the ending's caller. A stream's reader, or an abort, comes with another. */
  readonly context: AsyncContext = currentContext();
  /** The crew of the last segment. */
  executor: SegmentExecutor | undefined;
  readonly #description: Description;
  readonly #onSums: (sums: unknown[]) => unknown;
  #source: SourceCursor | undefined;
  #last: Cursor | undefined;
  #lastNode: AlgorithmNode<Part, Report> | undefined;
  #ownGraph: Graph | undefined;
  #failure: Failure | undefined;
  #ready: Promise<void> | undefined;
  #wake: (() => void) | undefined;
  #done = 0;
  #drains = false;
  #stopListening: (() => void) | undefined;
  #clearTimer: (() => void) | undefined;
  #stopped: Promise<void> | undefined;

  constructor(description: Description, onSums: (sums: unknown[]) => unknown = () => {}) {
    this.#description = description;
    this.#onSums = onSums;
  }

  /** As a cursor's. The first call starts the flow. */
  poll(): unknown {
    let item: unknown = END;
    try {
      if (!this.#stopped) item = (this.#last ?? this.#start()).poll();
    } catch (error) {
      if (!this.#failure) throw error;
    }
    // Users' code may have aborted the flow meanwhile, and cursors that are closed look as if they had ended.
    if (this.#failure) throw this.#failure.error;
    return item;
  }

  /** Resolves when it is worth polling again. */
  ready(): Promise<void> {
    // The source, or a handler, may have ended the flow in the middle of the last poll.
    if (this.#stopped) return Promise.resolve();
    return this.#ready ??= new Promise((resolve) => this.#wake = resolve);
  }

  /** Reads it to the end, and then lets `finish` have what the graph still holds. */
  async drain(each: (item: unknown) => void, finish?: () => Promise<void>): Promise<void> {
    this.#drains = true;
    try {
      for (let item = this.poll(); item !== END; item = this.poll()) {
        if (item === PENDING) await this.ready();
        else each(item);
      }
      if (finish) await Promise.race([finish(), this.#whenStopped()]);
      if (this.#failure) throw this.#failure.error;
      this.reportProgress();
    } finally {
      await this.stop();
    }
  }

  reportProgress(): void {
    const { onProgress } = this.#description.options;
    if (onProgress === undefined || this.#last === undefined || this.#stopped) return;
    const { total } = this.#source!;
    this.#done = Math.max(this.#done, Math.floor(this.#last.progress));
    // A source may grow as it is read.
    const result = onProgress({ done: this.#done, total: total === undefined ? total : Math.max(total, this.#done) });
    if (isThenable(result)) result.then(undefined, (error) => this.#fail(error));
  }

  stop(): Promise<void> {
    if (this.#stopped) return this.#stopped;
    // Closing the source runs users' code, which must find the flow stopped.
    this.#stopped = Promise.resolve().then(() => this.#awaitQuiet());
    this.#stopListening?.();
    this.#clearTimer?.();
    this.context.run(() => (this.#last ?? this.#source)?.close());
    this.#onReady();
    return this.#stopped;
  }

  #start(): Cursor {
    const { source, options: { signal, ordered = true, onProgress }, links } = this.#description;
    signal?.throwIfAborted();
    checkNotAtTopLevel("a flow");
    const slice = new Slice();
    const closer = new AbortController();
    const items = typeof source === "function" ? source({ signal: closer.signal }) : source;
    checkItems(items);
    const first = this.#source = openItems(items, slice, () => closer.abort(signal?.reason));
    const chain = fuse(links);
    // A step that may lose its thread would take the accumulators there with it.
    const handsIn = chain.some((link) => Array.isArray(link) && link[0].isThreaded && goesItemByItem(link[0]));
    const last = chain.reduce((upstream: Cursor, link) => {
      if (typeof link === "function") return link(upstream, slice, first);
      const isThreadedFold = link.at(-1)!.action === Action.fold && link[0].isThreaded;
      const plan = planOf(link, first.locate !== undefined, handsIn && isThreadedFold);
      const executor = this.executor = isMain ? this.#executorFor(link, plan) : new LocalExecutor(link, plan);
      const whole = this.#drains && chain.length === 1 ? first : undefined;
      return new SegmentCursor(upstream, first, { steps: link, plan, executor, whole }, ordered, this.#onSums);
    }, first);
    last.onReady = this.#onReady;
    signal?.throwIfAborted();
    this.#stopListening = onAbort(signal, () => this.#fail(signal!.reason));
    if (onProgress) this.#reportLater();
    return this.#last = last;
  }

  #executorFor(steps: readonly Step[], plan: SegmentPlan): SegmentExecutor {
    const { graph: given } = this.#description.options;
    const graph = given ?? (this.#ownGraph ??= new Graph({ name: "flow" }));
    const executor = new NodeExecutor(graph, given !== undefined, steps, plan);
    for (const node of given ? executor.nodes : []) {
      if (this.#lastNode) showEdge(this.#lastNode, node);
      this.#lastNode = node;
    }
    const { graph: core, hooks } = vertexOf(executor.nodes[0]);
    const { end } = hooks;
    hooks.cancel = () => this.#stopped || this.#fail(causeOf(core.stopReason()));
    hooks.end = () => (end?.(), hooks.cancel!());
    return executor;
  }

  async #whenStopped(): Promise<void> {
    while (!this.#stopped) await this.ready();
  }

  readonly #onReady = (): void => {
    this.#ready = undefined;
    this.#wake?.();
  };

  #fail(error: unknown): void {
    if (this.#stopped) return;
    this.#failure = { error };
    this.stop();
  }

  #reportLater(): void {
    this.#clearTimer = backgroundTimeout(() => {
      this.#reportLater();
      try {
        this.reportProgress();
      } catch (error) {
        this.#fail(error);
      }
    }, PROGRESS_MS);
  }

  async #awaitQuiet(): Promise<void> {
    const closed = Promise.all([this.#source?.closing, this.#ownGraph && closeWhenStopped(this.#ownGraph)]);
    if (!await settlesWithin(closed, STOP_MS) && !this.#failure) await this.#source?.closing;
  }
}
