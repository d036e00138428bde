/** Running a flow's neighbouring steps over one part, item by item. Any thread, outside the lock. */

import { Job } from "../engine/jobs.ts";
import { Call } from "../engine/records.ts";
import { PART_MS } from "../engine/sizing.ts";
import { copy, encodeThrown } from "../memory/codec/mod.ts";
import { invalid } from "../runtime/describe.ts";
import { now } from "../runtime/host.ts";
import { callApart } from "../runtime/inlining.ts";
import { isItems, type Items, openSource, type SourceReader } from "../runtime/source.ts";
import { thisWorker, Worker } from "../scheduler/worker.ts";
import { LIST_BYTES, ListWriter } from "../sources/list.ts";
import { countOf, type Part, type PartReader, problemOf, readerOf } from "../sources/parts.ts";
import { CallContext, type Scope } from "./call_context.ts";
import { isLate } from "./clock.ts";
import { type AnyBody, type Attempt, isThenable } from "./context.ts";
import { Action, type ItemFailure, type Report, type SegmentPlan } from "./reports.ts";

/** What a segment needs of the thread that runs it. */
export interface Shift {
  readonly plan: SegmentPlan;
  readonly bodies: readonly AnyBody[];
  readonly scope: Scope;
  readonly copies: boolean;
  /** The accumulators that this thread is not using just now. It has more than one only if `add` is async. */
  readonly sums: unknown[];
  /** Whether the rest of the part should be handed back, and whether nobody waits for it any more. */
  isPreempted(): boolean;
  isAborted(): boolean;
}

/** A step, as one pass has it. */
interface Station {
  readonly action: Action;
  readonly body: AnyBody;
  readonly context: unknown;
  entered: number;
}

type Pending = Promise<void> | undefined;

export function runSegment(shift: Shift, part: Part): Report | Promise<Report> {
  return new Pass(shift, part).run();
}

/** For the node of a segment. */
export function shiftOf(attempt: Attempt): Shift {
  const { view, job, call } = attempt;
  return {
    plan: view.data as SegmentPlan,
    bodies: view.bodies,
    scope: attempt,
    copies: view.threaded,
    sums: (view.state ??= []) as unknown[],
    isPreempted: () => Job.isPreempted[job] === 1 || Call.failed[call] === 1 || isLate(view.deadline),
    isAborted: () => view.closed || Call.failed[call] === 1,
  };
}

class Pass {
  readonly #shift: Shift;
  readonly #startedAt = now();
  readonly #items: PartReader;
  readonly #steps: readonly Station[];
  readonly #results: ListWriter;
  readonly #evidence: ListWriter;
  readonly #failures: ItemFailure[] = [];
  /** The item that is running. */
  #index = 0;
  #hasAwaited = false;
  /** Once set, one item may have several results, so that a full list does not leave at once. */
  #hasSpread = false;
  #hasStopped = false;
  #isOver = false;

  readonly #feeder = {
    add: (item: unknown): void => {
      if (this.#isOver) throw new Error("Cannot add an item as the body that was given this feeder has ended");
      this.#results.add(item, 0, false);
    },
  };

  constructor(shift: Shift, part: Part) {
    const { plan, bodies, copies, scope } = shift;
    this.#shift = shift;
    this.#items = readerOf(part);
    this.#steps = plan.steps.map(({ action, data, isBare }, step) => ({
      action,
      body: isBare ? (item) => bodies[step](item) : bodies[step],
      context: action === Action.feed ? this.#feeder : new CallContext(scope, data),
      entered: 0,
    }));
    this.#results = new ListWriter(copies, plan.keepsOrigins);
    this.#evidence = new ListWriter(copies, false);
  }

  run(): Report | Promise<Report> {
    const items = this.#items;
    while (this.#index < items.count) {
      const pending = this.#push(0, items.itemAt(this.#index));
      if (pending !== undefined) return this.#runAfter(pending);
      this.#index++;
      if (this.#isFull() || this.#shift.isPreempted()) break;
    }
    return this.#report();
  }

  /** Nobody cuts a job that awaits, so from here on it goes by the clock. */
  async #runAfter(pending: Pending): Promise<Report> {
    const items = this.#items;
    items.keepOwnCopy?.();
    this.#hasAwaited = true;
    for (;; pending = this.#push(0, items.itemAt(this.#index))) {
      if (pending !== undefined) await pending;
      const isOver = ++this.#index === items.count || this.#isFull() || this.#shift.isAborted();
      if (isOver || now() - this.#startedAt > 2 * PART_MS) return this.#report();
    }
  }

  #isFull(): boolean {
    return this.#hasStopped || this.#results.byteLength + this.#evidence.byteLength >= LIST_BYTES;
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
        result = callApart(body, item, current.context);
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
    const { sums, copies, plan } = this.#shift;
    const { body, context } = this.#steps[step];
    if (sums.length === 0) sums.push(copies ? copy(plan.initial) : plan.initial);
    const sum = body(sums[0], item, context);
    if (!isThenable(sum)) return void (sums[0] = sum);
    sums.shift();
    return this.#await(step, item, sum);
  }

  #await(step: number, item: unknown, promise: PromiseLike<unknown>): Pending {
    return Promise.resolve(promise).then(
      (result) => this.#shift.isAborted() ? undefined : this.#proceed(step, item, result),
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
        return void this.#shift.sums.push(result);
    }
  }

  /** Hands on what `step` made of `item`. */
  #send(step: number, item: unknown, value: unknown): Pending {
    if (step < this.#steps.length - 1) return this.#push(step + 1, value);
    try {
      const origin = this.#shift.plan.keepsOrigins ? this.#items.originAt(this.#index) : 0;
      this.#results.add(value, origin, !this.#hasSpread);
    } catch (error) {
      this.#fail(step, item, error);
    }
  }

  #spread(step: number, item: unknown, values: unknown): Pending {
    try {
      this.#hasSpread = true;
      return this.#readOn(step, item, openSource(checkIterable(values)));
    } catch (error) {
      return this.#fail(step, item, error);
    }
  }

  #readOn(step: number, item: unknown, reader: SourceReader<unknown>): Pending {
    for (;;) {
      const next = reader.next();
      if ("then" in next) return this.#readLater(step, item, reader, next);
      if (next.done) return;
      const pending = this.#send(step, item, next.value);
      if (pending !== undefined) return this.#readLater(step, item, reader, pending);
      if (this.#hasStopped || this.#shift.isAborted()) return void reader.close();
    }
  }

  /** `first` is the next value, or the sending of the last. */
  async #readLater(
    step: number,
    item: unknown,
    reader: SourceReader<unknown>,
    first: Promise<IteratorResult<unknown> | void>,
  ): Promise<void> {
    try {
      for (let next = await first; !next?.done; next = await reader.next()) {
        if (next) await this.#send(step, item, next.value);
        if (this.#hasStopped || this.#shift.isAborted()) return await reader.close();
      }
    } catch (error) {
      this.#fail(step, item, error);
    }
  }

  #fail(step: number, input: unknown, error: unknown): undefined {
    const { plan, copies } = this.#shift;
    if (plan.isSingle) throw error;
    const { skips } = plan.steps[step];
    this.#failures.push({ at: this.#results.count, step, origin: this.#items.originAt(this.#index) });
    for (const value of [error, skips ? input : undefined]) {
      if (copies) this.#evidence.addEncoded(encodeThrown(value), 0);
      else this.#evidence.add(value, 0, false);
    }
    this.#hasStopped ||= !skips;
  }

  #report(): Report {
    this.#isOver = true;
    const { plan, sums } = this.#shift;
    const done = this.#index;
    const rest = this.#items.restFrom(done);
    const left = countOf(rest);
    return {
      count: done + left,
      done,
      ms: now() - this.#startedAt,
      hasAwaited: this.#hasAwaited,
      hasStopped: this.#hasStopped,
      bytes: this.#results.byteLength + this.#evidence.byteLength,
      results: this.#results.seal(),
      failures: this.#failures,
      evidence: this.#evidence.seal(),
      problem: left === 0 ? problemOf(rest) : undefined,
      rest: left > 0 && !this.#hasStopped ? rest : undefined,
      unreadFrom: this.#hasStopped ? undefined : this.#items.unreadFrom,
      entered: this.#steps.map(({ entered }) => entered),
      thread: Worker.threadId[thisWorker],
      sums: plan.handsIn ? sums.splice(0) : undefined,
    };
  }
}

export function checkIterable(values: unknown): Items<unknown> {
  if (isItems(values)) return values as Items<unknown>;
  throw invalid("flatten a result", "what flatMap's body returns", "iterable", values);
}
