/** One reading of a flow, from the opening of its source to the closing of its task groups. */

import { isThenable } from "../body/context.ts";
import type { GraphCore } from "../owner/core.ts";
import type { Graph } from "../owner/graph.ts";
import { checkNotAtTopLevel } from "../owner/own_graph.ts";
import type { Vertex } from "../owner/vertex.ts";
import { onAbort } from "../runtime/abort.ts";
import { type AsyncContext, currentContext } from "../runtime/async_context.ts";
import { gracePeriods } from "../runtime/grace_periods.ts";
import { backgroundTimeout, settlesWithin } from "../runtime/host.ts";
import { checkItems, closeUnread, type Items, type Source } from "../runtime/source.ts";
import { pace } from "../scheduler/time_slice.ts";
import { type Cursor, END, type Failure, PENDING, type SourceCursor } from "../sources/cursor.ts";
import { openItems } from "../sources/items.ts";
import { OnFailure } from "../tasks/kernel.ts";
import { isInsideBody } from "../tasks/owner_works.ts";
import { Tokens } from "./adapters.ts";
import { segmentKernel } from "./segment.ts";
import { SegmentCursor } from "./segment_cursor.ts";
import { ShownNodes } from "./shown_nodes.ts";
import { type Adapter, culpritOf, type FlowLink, fuse, planOf, type Step } from "./steps.ts";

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
  /**
   * Where the steps get their nodes, for `toTable`, traces and the live page. Default: a graph that closes by itself.
   */
  graph?: Graph;
  /** Called a few times a second, and at the end. */
  onProgress?: (progress: FlowProgress) => unknown;
  /** Whether the owner runs threaded steps too, unless they have a `timeout`. Default: as given to {@linkcode configure}. */
  ownerWorks?: boolean;
}

/** What a flow reads: items, or a function that returns them afresh. Its signal aborts if they are closed early. */
export type FlowSource<T> = Items<T> | ((context: { readonly signal: AbortSignal }) => Items<T>);

/** For a flow that stands behind an algorithm. Its ending waits for every body that has started. */
export interface Algorithm {
  readonly name: string;
  /** Whether a failure ends it at once, and not after the results of earlier items. */
  readonly failsFast: boolean;
  /** The most items that are read and not yet consumed. */
  readonly tokens?: number;
}

export interface Description {
  readonly source: FlowSource<unknown>;
  readonly options: FlowOptions;
  readonly links: readonly FlowLink[];
  readonly algorithm?: Algorithm;
}

export class Execution {
  /** That of the ending's caller. A stream's reader, or an abort, comes with another. */
  readonly context: AsyncContext = currentContext();
  readonly #description: Description;
  #source: SourceCursor | undefined;
  #tokens: Tokens | undefined;
  #last: Cursor | undefined;
  readonly #segments: SegmentCursor[] = [];
  #hasStarted = false;
  #failure: Failure | undefined;
  #ready: Promise<void> | undefined;
  #wake: (() => void) | undefined;
  #done = 0;
  #drains = false;
  #stopListening: (() => void) | undefined;
  #clearTimer: (() => void) | undefined;
  #stopped: Promise<void> | undefined;

  constructor(description: Description) {
    this.#description = description;
  }

  /**
   * How long an iterator's `return` waits for earlier calls. An algorithm's waits as an async generator's does. A
   * flow's gives up soon if there is only the source to wait for.
   */
  get graceMs(): number {
    if (this.#description.algorithm) return Infinity;
    return this.#segments.every(({ group }) => group.isIdle) ? STOP_MS : gracePeriods.beforeClose;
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

  /** Says that the last item has been consumed. */
  giveBackToken(): void {
    if (!this.#stopped) this.#tokens?.giveBack();
  }

  /** Reads it to the end, and then gives `eachSum` the accumulators of its fold. */
  async drain(each: (item: unknown) => void, eachSum?: (sum: unknown) => Promise<void>): Promise<void> {
    this.#drains = true;
    try {
      for (let item = this.poll(); item !== END; item = this.poll()) {
        if (item === PENDING) await this.ready();
        else each(item);
      }
      for (const sum of eachSum ? this.#segments.at(-1)!.group.states : []) {
        await pace();
        if (!this.#stopped) await Promise.race([eachSum!(sum), this.#whenStopped()]);
      }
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
    this.#done = Math.max(this.#done, Math.round(this.#last.progress));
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
    this.context.run(() => {
      if (!this.#hasStarted) return closeUnread(this.#description.source as Source<unknown>);
      for (const cursor of [this.#last, ...this.#segments, this.#source]) cursor?.close();
    });
    this.#onReady();
    return this.#stopped;
  }

  #start(): Cursor {
    const { source, options: { signal, onProgress, graph }, links, algorithm } = this.#description;
    signal?.throwIfAborted();
    checkNotAtTopLevel("a flow");
    this.#hasStarted = true;
    const closer = new AbortController();
    const items = typeof source === "function" ? source({ signal: closer.signal }) : source;
    checkItems(items);
    const first = this.#source = openItems(items, () => closer.abort(signal?.reason));
    if (algorithm?.tokens !== undefined) this.#tokens = new Tokens(first, algorithm.tokens);
    const chain = fuse(links);
    const shown = graph && !isInsideBody() ? new ShownNodes() : undefined;
    const last = chain.reduce(
      (upstream: Cursor, link) =>
        typeof link === "function" ? link(upstream, first) : this.#addSegment(upstream, link, chain, shown),
      this.#tokens ?? first,
    );
    last.onReady = this.#onReady;
    signal?.throwIfAborted();
    this.#stopListening = onAbort(signal, () => this.#fail(signal!.reason));
    if (onProgress) this.#reportLater();
    return this.#last = last;
  }

  #addSegment(upstream: Cursor, steps: Step[], chain: readonly (Step[] | Adapter)[], shown?: ShownNodes): Cursor {
    const { options: { signal, ordered, graph, ownerWorks }, algorithm } = this.#description;
    const source = this.#source!;
    const index = this.#segments.length;
    const [{ name, concurrency, retries, timeout, skips }] = steps;
    // A failure on a line is reported in its turn, as only then is the line's number known.
    const failsFast = algorithm !== undefined && algorithm.failsFast && source.locate === undefined;
    const plan = {
      name: algorithm?.name ?? "flow",
      nodeName: name,
      ...culpritOf(steps, algorithm?.name),
      kind: segmentKernel,
      data: planOf(steps, source.locate !== undefined, failsFast),
      onFailure: failsFast ? OnFailure.cancel : skips && steps.length === 1 ? OnFailure.skip : OnFailure.stop,
      isOrdered: ordered,
      concurrency,
      retries,
      timeout,
      stream: {
        sharers: chain.filter(Array.isArray).length,
        least: algorithm?.tokens ?? 0,
        takesAll: this.#drains && chain.length === 1,
        total: () => source.total,
      },
      signal,
      ownerWorks,
      graph,
      onNode: shown && ((node: Vertex<GraphCore>) => shown.add(index, node, steps)),
    };
    const cursor = new SegmentCursor(upstream, source, steps, plan, shown && ((report) => shown.count(index, report)));
    cursor.group.onFailure = (error) => this.#fail(error);
    this.#segments.push(cursor);
    return cursor;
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
    const bodies = Promise.all(this.#segments.map(({ closing }) => closing));
    if (this.#description.algorithm) await bodies;
    const closing = this.#source?.closing;
    if (closing === undefined && this.#segments.every(({ closing }) => closing === undefined)) return;
    if (!await settlesWithin(Promise.all([bodies, closing]), STOP_MS) && !this.#failure) await closing;
  }
}
