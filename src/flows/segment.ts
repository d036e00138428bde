/** The kernel that sends the items of a piece through a flow's neighbouring steps. Any thread, outside the lock. */

import { CallContext } from "../body/call_context.ts";
import { type AnyBody, isThenable } from "../body/context.ts";
import { copy } from "../memory/codec/mod.ts";
import { callApart } from "../runtime/inlining.ts";
import { openSource } from "../runtime/source.ts";
import { isMain } from "../runtime/threads.ts";
import { pace } from "../scheduler/time_slice.ts";
import { type PartReader, readerOf } from "../sources/parts.ts";
import type { Kernel, Piece } from "../tasks/kernel.ts";
import { ListFeeder } from "./feeder.ts";
import { andThen, checkIterable, type Pending, readEach } from "./iteration.ts";
import { Output } from "./output.ts";
import { Action, type Report, type SegmentInput, type SegmentPlan } from "./reports.ts";

/** A step, as one pass has it. */
interface BoundStep {
  readonly action: Action;
  readonly body: AnyBody;
  readonly context: unknown;
  readonly copiesInput: boolean;
  entered: number;
}

/** What the passes of one thread share. */
interface Segment {
  readonly plan: SegmentPlan;
  readonly bodies: readonly AnyBody[];
  readonly copies: boolean;
  /** A fold's accumulators that are not in use just now. There is more than one only if `add` is async. */
  readonly sums: unknown[];
  readonly counted: WeakSet<object>;
}

export function segmentKernel(bodies: readonly AnyBody[], plan: SegmentPlan, copies: boolean): Kernel {
  const segment = { plan, bodies, copies, sums: [], counted: new WeakSet() };
  return { states: segment.sums, execute: (piece) => new Pass(segment, piece).execute() };
}

/** One piece on its way through the steps. */
class Pass {
  readonly #segment: Segment;
  readonly #piece: Piece;
  readonly #items: PartReader;
  readonly #steps: readonly BoundStep[];
  readonly #output: Output;
  readonly #feeder: ListFeeder | undefined;
  /** The item that is running, among the `count` that were read last, and how many have run in all. */
  #index = 0;
  #count = 0;
  #done = 0;
  /** Once set, one item may have several results, so that a full list does not leave at once. */
  #hasSpread = false;
  #hasStopped = false;

  constructor(segment: Segment, piece: Piece) {
    const { plan, bodies, copies, counted } = segment;
    const { part, base } = piece.input as SegmentInput;
    this.#segment = segment;
    this.#piece = piece;
    this.#items = readerOf(part, piece.from - base, piece.size);
    this.#feeder = plan.steps[0].action === Action.feed ? new ListFeeder(piece, copies, counted) : undefined;
    this.#steps = plan.steps.map(({ action, data, isBare, copiesInput = false }, step) => ({
      action,
      body: isBare ? (item) => bodies[step](item) : bodies[step],
      context: this.#feeder?.facade ?? new CallContext(piece.scope, data),
      copiesInput,
      entered: 0,
    }));
    this.#output = new Output(piece, plan, this.#steps, copies, counted);
  }

  execute(): Report | undefined | Promise<Report | undefined> {
    const pending = this.#advance();
    return pending === undefined ? this.#finish() : this.#executeAfter(pending);
  }

  /** Runs items until the piece should end, or one returns a promise. */
  #advance(): Pending {
    const items = this.#items;
    for (;;) {
      while (this.#index === this.#count) {
        const units = items.problem === undefined ? this.#piece.claim(items.mostUnits) : 0;
        if (units === 0) return;
        this.#count = items.read(units);
        this.#index = 0;
      }
      const pending = this.#push(0, items.itemAt(this.#index));
      if (pending !== undefined || !this.#goesOn()) return pending;
    }
  }

  /** Counts an item as done, and returns whether the next may start. */
  #goesOn(): boolean {
    this.#index++;
    this.#done++;
    return !this.#hasStopped && !this.#output.isFull && !this.#piece.mustYield();
  }

  async #executeAfter(first: Promise<void>): Promise<Report | undefined> {
    this.#items.keepOwnCopy?.();
    try {
      for (
        let pending: Pending = first;
        pending !== undefined;
        pending = this.#goesOn() ? this.#advance() : undefined
      ) {
        this.#feeder?.sendAtOnce();
        this.#output.sendIfDelayed();
        await pending;
        this.#piece.resumed();
      }
      return this.#finish();
    } finally {
      this.#output.close();
    }
  }

  /** Sends an item through the steps from `step` on. */
  #push(step: number, item: unknown): Pending {
    for (const steps = this.#steps;; step++) {
      const current = steps[step];
      const { body, action } = current;
      let result: unknown;
      current.entered++;
      try {
        if (action === Action.fold) return this.#add(step, item);
        result = callApart(body, current.copiesInput ? copy(item) : item, current.context);
      } catch (error) {
        return this.#fail(step, item, error);
      }
      if (isThenable(result)) return this.#await(step, item, result);
      if (step === steps.length - 1) return this.#proceed(step, item, result);
      if (action === Action.map) item = result;
      else if (action !== Action.filter || !result) return this.#proceed(step, item, result);
    }
  }

  /** An accumulator is out of the others' reach only while an async `add` has it. */
  #add(step: number, item: unknown): Pending {
    const { sums, plan } = this.#segment;
    const { body, context } = this.#steps[step];
    if (sums.length === 0) {
      const saved = this.#piece.takeState();
      sums.push(saved ? saved.value : plan.copiesInitial ? copy(plan.initial) : plan.initial);
    }
    const sum = body(sums[0], item, context);
    if (!isThenable(sum)) return void (sums[0] = sum);
    sums.shift();
    return this.#await(step, item, sum);
  }

  #await(step: number, item: unknown, promise: PromiseLike<unknown>): Pending {
    return Promise.resolve(promise).then(
      (result) => this.#piece.isCancelled() ? undefined : this.#proceed(step, item, result),
      (error) => this.#fail(step, item, error),
    );
  }

  #proceed(step: number, item: unknown, result: unknown): Pending {
    switch (this.#steps[step].action) {
      case Action.map:
        return this.#send(step, item, result);
      case Action.filter:
        return result ? this.#send(step, item, item) : undefined;
      case Action.flatMap:
        return this.#spread(step, item, result);
      case Action.fold:
        return void this.#segment.sums.push(result);
    }
  }

  /** Hands on what `step` made of `item`. */
  #send(step: number, item: unknown, value: unknown): Pending {
    if (step < this.#steps.length - 1) return this.#push(step + 1, value);
    try {
      const origin = this.#segment.plan.keepsOrigins ? this.#items.originAt(this.#index) : 0;
      this.#output.addResult(value, origin, !this.#hasSpread);
    } catch (error) {
      this.#fail(step, item, error);
    }
  }

  /**
   * Hands on each of `values` as it comes. But an item that may be skipped must leave no output, so it is read first.
   */
  #spread(step: number, item: unknown, values: unknown, isRead = false): Pending {
    const { plan, copies } = this.#segment;
    const fail = (error: unknown): undefined => this.#fail(step, item, error);
    const kept: unknown[] | undefined = plan.steps[step].skips && !isRead ? [] : undefined;
    const isCopied = copies && step === this.#steps.length - 1;
    this.#hasSpread = true;
    // Sending results ahead also gives the owner's event loop its turns.
    const giveWay = (): Pending => isMain ? pace() : undefined;
    const afterValue = plan.isSingle ? giveWay : (): Pending => this.#output.sendIfDue();
    const use = (value: unknown): Pending => {
      if (kept === undefined) return andThen(this.#send(step, item, value), afterValue);
      kept.push(isCopied ? copy(value) : value);
      return giveWay();
    };
    const sendKept = (): Pending => kept && this.#spread(step, item, kept, true);
    try {
      const reader = openSource(checkIterable(values));
      const pending = readEach(reader, use, () => this.#isOver(), () => {
        this.#piece.resumed();
        this.#output.sendIfDelayed();
      });
      return pending === undefined ? sendKept() : pending.then(sendKept, fail);
    } catch (error) {
      return fail(error);
    }
  }

  #isOver(): boolean {
    return this.#hasStopped || this.#output.failure !== undefined || this.#piece.isCancelled();
  }

  #fail(step: number, input: unknown, error: unknown): undefined {
    const { plan } = this.#segment;
    if (plan.throws) throw error;
    const { skips } = plan.steps[step];
    this.#output.addFailure(step, this.#items.originAt(this.#index), error, skips ? input : undefined);
    this.#hasStopped ||= !skips;
  }

  #finish(): Report | undefined {
    const problem = this.#index === this.#count ? this.#items.problem : undefined;
    this.#feeder?.sendAtOnce();
    const isLast = this.#hasStopped || problem !== undefined;
    const ending = { isLast, bytes: this.#output.bytes, leastUnits: this.#items.leastUnits };
    const report = this.#output.finish(this.#done, problem);
    this.#piece.finish(this.#items.unitsBefore(this.#index), ending);
    // The caller keeps no account of the items that bodies have added.
    return this.#piece.from < 0 && report.failures.length === 0 ? undefined : report;
  }
}
