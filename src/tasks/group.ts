/**
 * A task group: the one way in which loops, reductions, flows and pipelines split their work.
 *
 * The caller adds input, and takes results. The group cuts the input into pieces, has them executed, puts their results
 * back in order, and keeps from getting too far ahead. It belongs to the thread that made it.
 *
 * | The caller is               | Pieces are executed                                                          |
 * | --------------------------- | ---------------------------------------------------------------------------- |
 * | The owner                   | From the shared queue: by the pool, or for a closure by the owner's own loop |
 * | An owner that works         | By `take` from the local queue, and once shared, by `take` and the pool      |
 * | A body on a pool thread     | By `take` from the local queue                                               |
 */

import { cancelledError, storeError } from "../body/errors.ts";
import { copy, encodeThrown } from "../memory/codec/mod.ts";
import { checkCopyable } from "../memory/copyable.ts";
import { unlessPoisoned } from "../memory/lock.ts";
import { threadedRef } from "../modules/registry.ts";
import { whenMemoryMoves, withinHeap } from "../owner/busy_heap.ts";
import { onAbort } from "../runtime/abort.ts";
import {
  assertNotStopping,
  maxConcurrency,
  ownerWorksByDefault,
  pool,
  type RunningPool,
  startPool,
  threadCount,
} from "../scheduler/pool.ts";
import { mustPause, nextSlice, sliceEnd } from "../scheduler/time_slice.ts";
import { END, PENDING } from "../sources/cursor.ts";
import { errorOf, explain } from "./failures.ts";
import { OnFailure, Outcome, type PieceResult } from "./kernel.ts";
import { type LocalHost, LocalQueue } from "./local_queue.ts";
import {
  isInsideBody,
  isWorthSharing,
  QUICK_MS,
  recordOwnWork,
  recordUnitMs,
  requestMonitor,
  unitMsOf,
} from "./owner_works.ts";
import type { GroupPlan } from "./plan.ts";
import { AlertOn } from "./protocol.ts";
import { ReadAhead } from "./read_ahead.ts";
import { type Entry, ReorderBuffer } from "./reorder_buffer.ts";
import { type SharedHost, SharedQueue, type Window } from "./shared_queue.ts";
import { nextSize, PIECE_MS } from "./sizing.ts";

/** A result, with the input that it came from. */
export interface Taken extends PieceResult {
  readonly entry: Entry | undefined;
}

/** Stands in for a failure, to keep a closed group from doing anything more. */
const CLOSED = { error: undefined };

export class TaskGroup implements LocalHost, SharedHost {
  readonly plan: GroupPlan;
  /** Whether inputs and results are copied. */
  readonly copies: boolean;
  /** Called, never from inside `take`, when it is worth taking again or adding more. */
  onReady: () => void = () => {};
  /** Called with whatever ends the group at once, which `take` also throws. */
  onFailure: ((error: unknown) => void) | undefined;

  readonly #buffer = new ReorderBuffer();
  readonly #readAhead: ReadAhead;
  readonly #local: LocalQueue = new LocalQueue(this);
  #shared: SharedQueue | undefined;
  readonly #isInsideBody = isInsideBody();
  readonly #ownerWorks: boolean;
  /** Whether input goes to the shared queue. Once set, it stays so. */
  #shares: boolean;
  /** The heap's lifetime that an owner which works began in. */
  readonly #pool: RunningPool | undefined;
  readonly #stopListening: () => void;
  /** The number of the next unit to be added, and what all the units so far weigh. */
  #end = 0;
  #weight = 0;
  #isEnded = false;
  #isClosed = false;
  #isPaused = false;
  #awaitsMemory = false;
  #failure: { readonly error: unknown } | undefined;

  constructor(plan: GroupPlan) {
    const { bodies: [body], signal, timeout = Infinity, concurrency = Infinity } = plan;
    this.plan = plan;
    this.copies = !this.#isInsideBody && threadedRef(body) !== undefined;
    if (!this.#isInsideBody) assertNotStopping();
    this.#pool = this.#isInsideBody ? undefined : startPool();
    this.#ownerWorks = this.copies && (plan.ownerWorks ?? ownerWorksByDefault()) && timeout === Infinity &&
      maxConcurrency() > 1;
    // Only the engine counts for a user's graph, and keeps to a limit on concurrency.
    this.#shares = !this.#isInsideBody && (!this.#ownerWorks || plan.graph !== undefined || concurrency < Infinity);
    this.#readAhead = new ReadAhead(plan, this.#buffer, this.copies ? threadCount() : 1, () => this.onChange());
    this.#readAhead.update(1, false);
    if (plan.isOrdered) this.#buffer.orderedFrom = 0;
    if (plan.stream === undefined) {
      this.#local.size = this.#isInsideBody ? Infinity : nextSize(Infinity, 1, unitMsOf(body) ?? Infinity, 0);
    }
    this.#stopListening = onAbort(signal, () => this.fail(signal!.reason));
    this.#share();
  }

  /** Whether the caller should add more just now. */
  get wantsInput(): boolean {
    if (this.#failure || this.#awaitsMemory) return false;
    return this.#shares ? this.#readAhead.hasRoom : this.isIdle;
  }

  /** Whether all that was added has been consumed. */
  get isIdle(): boolean {
    return this.#buffer.entries.length === 0;
  }

  /** How many items are worth adding at once. */
  get listLength(): number {
    return Math.min(this.#readAhead.listLength, this.#shared?.size ?? this.#local.size);
  }

  /** How long input should be gathered before it is added, however little there is. */
  get gatherMs(): number {
    return this.#shared?.gatherMs ?? 0;
  }

  /** What the consumed units weigh. */
  get progress(): number {
    return this.#buffer.progress;
  }

  /** The number that the next unit will have. */
  get nextUnit(): number {
    return this.#end;
  }

  /** What the kernels have carried from piece to piece. Good once `take` has returned `END`. */
  get states(): unknown[] {
    try {
      const own = [...this.#local.states, ...this.#shared?.ownStates ?? []];
      return [...this.#shared?.states ?? [], ...this.copies ? own.map((state) => copy(state)) : own];
    } catch (error) {
      throw explain(copy(error, encodeThrown), this.plan);
    }
  }

  /**
   * Adds `units`, which each add `weight` to the progress. The `input` is copied at once if it is to be copied at all.
   */
  add(input: object | undefined, units: number, bytes = 0, weight = 1): void {
    if (this.#failure || units === 0) return;
    const range = { input, from: this.#end, to: this.#end += units, bytes };
    this.#weight += units * weight;
    this.#buffer.add({ input, from: range.from, to: range.to, bytes, weight, consumed: 0 });
    this.#local.push(range);
    this.#share();
    if (this.copies && input !== undefined && this.#local.head !== undefined) range.input = copy(input);
  }

  /** Has the results of all that is added from now on come in order. */
  keepOrder(): void {
    this.#buffer.orderedFrom = Math.min(this.#buffer.orderedFrom, this.#end);
  }

  /** Says that nothing more will be added. */
  end(): void {
    this.#isEnded = true;
  }

  /**
   * The next result, `PENDING` or `END`. It may execute pieces first. A failure is a result, unless it ends the group.
   */
  take(): Taken | typeof PENDING | typeof END {
    for (let mayWork = this.#isInsideBody || this.#ownerWorks;;) {
      if (this.#failure === CLOSED) return END;
      if (this.#failure) throw this.#failure.error;
      if (this.#buffer.isReady) return this.#takeReady();
      this.#exchange(mayWork ? AlertOn.nothing : this.#ownerWorks && !this.#isPaused ? AlertOn.work : AlertOn.results);
      if (this.#failure || this.#buffer.isReady) continue;
      if (this.#isLocalDone() && this.#isEnded && (this.#shared?.isDrained ?? !this.#shares)) return END;
      if (mayWork && this.#work()) continue;
      if (!mayWork || this.#shared === undefined) return PENDING;
      // Once more, to ask for an alert.
      mayWork = false;
    }
  }

  /** Stops the group. If bodies are still running, other than in a user's graph, returns a promise of their end. */
  close(): Promise<void> | undefined {
    if (this.#isClosed) return undefined;
    this.#isClosed = true;
    const busyMs = this.#local.busyMs + (this.#shared?.busyMs ?? 0);
    const isWhole = this.#failure === undefined && this.#isEnded && busyMs > 0 && this.#weight < Infinity;
    if (isWhole && !this.#isInsideBody) recordUnitMs(this.plan.bodies[0], busyMs / this.#weight);
    this.#failure ??= CLOSED;
    this.#stopListening();
    this.#readAhead.close();
    this.#local.cancel();
    const [shared, local] = [this.#shared?.close(), this.#local.pending];
    return shared && local ? shared.then(() => local) : shared ?? local;
  }

  /** The rest of the public methods are for the two queues. */
  fail(error: unknown): void {
    if (this.#failure) return;
    this.#failure = { error };
    this.#local.cancel();
    this.#shared?.stop();
    queueMicrotask(() => {
      if (this.#isClosed) return;
      this.onFailure?.(error);
      this.onReady();
    });
  }

  cancel(): void {
    this.fail(cancelledError(this.plan.name));
  }

  onResult(result: PieceResult): void {
    const hasFailed = result.outcome >= Outcome.threw;
    const endsGroup = result.units === 0 || (this.plan.onFailure ?? OnFailure.cancel) === OnFailure.cancel;
    if (hasFailed && endsGroup) return this.fail(errorOf(result, this.plan));
    if (!hasFailed && result.value === undefined) return void this.#buffer.consume(result);
    this.#readAhead.learn(result);
    this.#buffer.receive(result);
  }

  onChange(): void {
    unlessPoisoned(() => this.#exchange(AlertOn.results));
    if (!this.#isClosed) this.onReady();
  }

  /** Only the engine overlaps bodies that wait. */
  onWait(): void {
    if (this.#shares || this.#failure) return;
    this.#shares = true;
    this.#local.pushFront(this.#local.piece!.takeRest());
    this.onChange();
  }

  #takeReady(): Taken {
    const result = this.#buffer.shift();
    const entry = this.#buffer.consume(result);
    if (result.isShared) this.#shared!.consume(result);
    // A stream's window is narrow, so the threads may be waiting for this, and the caller may not come back soon.
    if (this.plan.stream?.takesAll === false) this.#exchange(AlertOn.results);
    return { ...result, entry };
  }

  #isLocalDone(): boolean {
    return this.#local.head === undefined && this.#local.piece === undefined;
  }

  /** Brings the shared queue and this side up to date with each other. */
  #exchange(awaited: number): void {
    this.#share();
    const [shared, buffer, readAhead] = [this.#shared, this.#buffer, this.#readAhead];
    if (shared === undefined) return readAhead.update(1, false);
    if (this.#failure) return;
    // What comes back may call for another window, and nothing else would set that while the caller waits.
    for (let isStale = true; isStale && !shared.isStopped && !this.#failure;) {
      const hadWaited = shared.hasWaited;
      readAhead.update(shared.size, hadWaited);
      try {
        const results = shared.exchange(this.#window(), awaited);
        for (const result of results) this.onResult(result);
        isStale = hadWaited !== shared.hasWaited || (results.length > 0 && !buffer.isReady);
      } catch (unreadable) {
        this.fail(unreadable);
      }
    }
    shared.setHoldingUp(buffer.isReady && buffer.hasHadPartial);
    if (shared.isStopped && !shared.isDrained) this.cancel();
  }

  #window(): Window {
    const { isReady, heldUp, next, orderedFrom } = this.#buffer;
    const { pieces, bytes, units } = this.#readAhead;
    return {
      mostAhead: pieces,
      mostBytes: bytes,
      mostUnits: units,
      // Results that are held up may be waiting for any of the units that need no order.
      awaited: isReady ? NaN : next >= orderedFrom ? next : heldUp > 0 ? orderedFrom : NaN,
      isEnded: this.#isEnded && this.#isLocalDone(),
    };
  }

  /** Opens the shared queue and moves the local one's units there, as far as the heap has room. */
  #share(): void {
    if (!this.#shares || this.#awaitsMemory || this.#failure || this.#moveUnits()) return;
    this.#awaitsMemory = true;
    whenMemoryMoves((poison) => {
      if (poison) this.fail(poison);
      this.#awaitsMemory = !this.#failure && !this.#moveUnits();
      if (!this.#awaitsMemory) queueMicrotask(() => this.onChange());
      return !this.#awaitsMemory;
    });
  }

  /** False if the rest must wait for memory. */
  #moveUnits(): boolean {
    const local = this.#local;
    try {
      if (this.#shared === undefined && !withinHeap(0, true, () => this.#open())) return false;
      while (local.head !== undefined && !this.#failure) {
        if (!withinHeap(local.head.bytes, false, (share) => this.#shared!.add(local.head!, share))) return false;
        local.shift();
      }
    } catch (error) {
      this.fail(this.#startError(error));
    }
    return true;
  }

  #open(): void {
    assertNotStopping();
    const { stream, wholeUnits, bodies: [body] } = this.plan;
    const eachMs = this.#local.eachMs || (stream === undefined ? unitMsOf(body) ?? 0 : 0);
    const teamSize = this.#ownerWorks ? threadCount() : 0;
    this.#shared = new SharedQueue(this, this.#window(), teamSize, this.#local.size, wholeUnits ? 0 : eachMs);
    if (this.#failure) this.#shared.stop();
  }

  #startError(error: unknown): unknown {
    const action = `run ${this.plan.name}`;
    try {
      // This gives the path to the value as the user knows it.
      if (this.copies) checkCopyable(action, { ...this.plan.data });
    } catch (uncopyable) {
      return uncopyable;
    }
    return storeError(action, error);
  }

  /** Executes a piece on this thread, or spins for one to end. False if there is nothing to do but wait. */
  #work(): boolean {
    const local = this.#local;
    if (this.#isInsideBody) return local.execute(this.#readAhead.units, Infinity);
    if (pool !== this.#pool) return this.cancel(), true;
    if (this.#isPaused || mustPause()) return this.#pause();
    if (this.#shares) {
      local.piece?.resume();
      return this.#shared !== undefined && (this.#shared.help(sliceEnd()) || this.#shared.spin());
    }
    if (local.head !== undefined && local.piece === undefined && isWorthSharing(this.#leftMs())) {
      // There is room for more input now.
      if (!this.#isEnded) queueMicrotask(() => this.#isClosed || this.onReady());
      return this.#shares = true;
    }
    if (local.size * QUICK_MS > PIECE_MS && this.#end > MANY_UNITS) requestMonitor();
    const busyMs = local.busyMs;
    try {
      return local.execute(this.#readAhead.units, sliceEnd());
    } catch (error) {
      return this.fail(this.#startError(error)), true;
    } finally {
      recordOwnWork(local.busyMs - busyMs);
    }
  }

  /** How long the rest of the job looks, from its start or else from the body's last job. */
  #leftMs(): number | undefined {
    const { busyMs } = this.#local;
    const { progress } = this.#buffer;
    const unitMs = progress > 0 ? busyMs / progress : unitMsOf(this.plan.bodies[0]);
    const total = this.#isEnded ? this.#weight : this.plan.stream?.total();
    // A job of unknown length is expected to last as long again.
    return unitMs === undefined ? undefined : total === undefined ? busyMs + unitMs : unitMs * (total - progress);
  }

  #pause(): false {
    if (this.#isPaused) return false;
    this.#isPaused = true;
    nextSlice().then(() => {
      this.#isPaused = false;
      if (!this.#isClosed) this.onReady();
    });
    return false;
  }
}

/** With fewer quick bodies than this, reading the clock after each costs less than waking a thread to keep time. */
const MANY_UNITS = 512;
