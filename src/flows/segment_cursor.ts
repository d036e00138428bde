/** The results of a segment's task group, one by one, with its failures where they belong among them. */

import { isThenable } from "../body/context.ts";
import { NodeError, withBody } from "../body/errors.ts";
import { bodySourceOf } from "../modules/registry.ts";
import { currentContext } from "../runtime/async_context.ts";
import { Cursor, END, type Failure, PENDING, type SourceCursor } from "../sources/cursor.ts";
import { readError } from "../sources/files.ts";
import { ListReader } from "../sources/list.ts";
import { hasLines, readerOf } from "../sources/parts.ts";
import { errorOf, explain } from "../tasks/failures.ts";
import { type Taken, TaskGroup } from "../tasks/group.ts";
import { Outcome } from "../tasks/kernel.ts";
import type { GroupPlan } from "../tasks/plan.ts";
import { addLocation } from "./locations.ts";
import type { Report, SegmentInput, SegmentPlan } from "./reports.ts";
import { culpritOf, type Step } from "./steps.ts";
import { Supply } from "./supply.ts";

const NOTHING = new ListReader({ kind: "list", values: [] });

export class SegmentCursor extends Cursor {
  readonly group: TaskGroup;
  /** Set by `close` if bodies are still running. */
  closing: Promise<void> | undefined;
  readonly #steps: readonly Step[];
  readonly #source: SourceCursor;
  readonly #supply: Supply;
  readonly #onReport: ((report: Report) => void) | undefined;
  #report: Report | undefined;
  /** What the report's origins count from. */
  #firstOrigin = 0;
  #results = NOTHING;
  /** The next result and failure of the report, and how many results there are before that failure or the end. */
  #next = 0;
  #nextFailure = 0;
  #until = 0;
  #isBusy = false;
  #isWaiting = false;
  #isClosed = false;
  #failure: Failure | undefined;

  constructor(
    upstream: Cursor,
    source: SourceCursor,
    steps: readonly Step[],
    plan: GroupPlan & { readonly data: SegmentPlan },
    onReport?: (report: Report) => void,
  ) {
    super();
    this.#steps = steps;
    this.#source = source;
    this.#onReport = onReport;
    const group = this.group = new TaskGroup(plan);
    const supply = this.#supply = new Supply(upstream, source, group, plan.data, () => this.onReady());
    const context = currentContext();
    group.onReady = upstream.onReady = () => {
      // The source goes on being read while the consumer is away.
      if (!this.#isBusy) context.run(() => this.#exclusively(() => supply.fill()));
      this.onReady();
    };
  }

  get progress(): number {
    return this.#supply.progress;
  }

  poll(): unknown {
    if (this.#isWaiting) return PENDING;
    if (this.#failure) throw this.#failure.error;
    while (this.#next === this.#until) {
      if (this.#isClosed) return END;
      // The first poll must reach the source.
      if (this.#report !== undefined && this.pauses()) return PENDING;
      const hasFailure = this.#report?.failures[this.#nextFailure] !== undefined;
      const step = hasFailure ? this.#handleFailure(this.#report!) : this.#exclusively(() => this.#takeReport());
      if (step !== undefined) return step;
    }
    this.origin = this.#firstOrigin + this.#results.originAt(this.#next);
    return this.#results.itemAt(this.#next++);
  }

  close(): void {
    this.#isClosed = true;
    this.closing ??= this.group.close();
    this.#supply.close();
  }

  /** A source's code may give a token back, or wake the flow in some other way, while it is being read. */
  #exclusively<T>(action: () => T): T {
    this.#isBusy = true;
    try {
      return action();
    } finally {
      this.#isBusy = false;
    }
  }

  #takeReport(): typeof PENDING | typeof END | undefined {
    const last = this.#report;
    if (last?.problem) throw readError(this.#source.locate!(this.#firstOrigin + last.count), last.problem);
    const supply = this.#supply;
    supply.fill();
    const taken = this.group.take();
    if (taken === END && supply.end !== END && !this.#isClosed) throw supply.end!.error;
    if (taken === PENDING || taken === END) return taken;
    const report = this.#report = taken.outcome >= Outcome.threw ? this.#reportOf(taken) : taken.value as Report;
    const { entry } = taken;
    const part = (entry?.input as SegmentInput | undefined)?.part;
    const isLast = entry !== undefined && entry.from + entry.consumed === entry.to;
    this.#firstOrigin = part && hasLines(part) ? this.#source.countLines!(part, report.count, isLast) : 0;
    this.#results = new ListReader(report.results);
    this.#next = 0;
    this.#aimAt(report, 0);
    this.#onReport?.(report);
    const endsFlow = report.problem || report.failures.some(({ step }) => !this.#steps[step].skips);
    if (endsFlow) supply.end ??= END;
    supply.fill();
  }

  /**
   * For a piece that failed as a whole. If it can have done so only at one item in one step, that is reported as such.
   */
  #reportOf(taken: Taken): Report {
    const { from, units, entry } = taken;
    const error = errorOf(taken, this.group.plan);
    const { part, base } = entry?.input as SegmentInput ?? {};
    if (units > 1 || this.#steps.length > 1 || (part?.kind !== "list" && part?.kind !== "numbers")) throw error;
    const item = readerOf(part, from - base, 1);
    item.read(1);
    return {
      count: 1,
      results: NOTHING.list,
      failures: [{ at: 0, step: 0, origin: item.originAt(0) }],
      failureValues: { kind: "list", values: [error, item.itemAt(0)] },
      entered: [1],
    };
  }

  #aimAt(report: Report, failure: number): void {
    this.#nextFailure = failure;
    this.#until = report.failures[failure]?.at ?? this.#results.count;
  }

  #handleFailure(report: Report): typeof PENDING | undefined {
    const index = this.#nextFailure;
    const { step, origin } = report.failures[index];
    const { name, isUnnamed, body, onError } = this.#steps[step];
    const values = new ListReader(report.failureValues!);
    const thrown = values.itemAt(2 * index);
    if (onError === undefined) explain(thrown, culpritOf([this.#steps[step]]));
    addLocation(thrown, this.#source, this.#firstOrigin + origin);
    if (onError === undefined) throw thrown;
    this.#aimAt(report, index + 1);
    const error = new NodeError(name, thrown, values.itemAt(2 * index + 1));
    return this.#waitFor(onError(isUnnamed ? withBody(error, bodySourceOf(body)) : error));
  }

  #waitFor(result: unknown): typeof PENDING | undefined {
    if (!isThenable(result)) return undefined;
    this.#isWaiting = true;
    Promise.resolve(result).catch((error) => this.#failure = { error }).then(() => {
      this.#isWaiting = false;
      this.onReady();
    });
    return PENDING;
  }
}
