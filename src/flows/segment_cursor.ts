/** The results of a segment, one by one, with its failures where they belong among them. */

import { isThenable } from "../body/context.ts";
import { NodeError, withBody } from "../body/errors.ts";
import type { Report } from "../body/reports.ts";
import { bodySourceOf } from "../modules/registry.ts";
import { Cursor, END, PENDING, type SourceCursor } from "../sources/cursor.ts";
import { readError } from "../sources/files.ts";
import { ListReader } from "../sources/list.ts";
import type { Segment } from "./executor.ts";
import { Dispatch, type Failure } from "./dispatch.ts";
import { addLocation } from "./locations.ts";
import type { Step } from "./steps.ts";

const NOTHING = new ListReader({ kind: "list", values: [], origins: 0 });

export class SegmentCursor extends Cursor {
  readonly #steps: readonly Step[];
  readonly #source: SourceCursor;
  readonly #dispatch: Dispatch;
  readonly #onSums: (sums: unknown[]) => unknown;
  #report: Report | undefined;
  #results = NOTHING;
  #evidence = NOTHING;
  /** The next result and mishap of the report, and how many results there are before that mishap or the end. */
  #next = 0;
  #nextFailure = 0;
  #until = 0;
  #isWaiting = false;
  #failure: Failure | undefined;

  /** `onSums` gets the accumulators that parts hand in. */
  constructor(
    upstream: Cursor,
    source: SourceCursor,
    segment: Segment,
    isOrdered: boolean,
    onSums: (sums: unknown[]) => unknown,
  ) {
    super();
    this.#steps = segment.steps;
    this.#source = source;
    this.#onSums = onSums;
    this.#dispatch = new Dispatch(upstream, segment, isOrdered, () => this.onReady());
  }

  get progress(): number {
    return this.#dispatch.progress;
  }

  poll(): unknown {
    if (this.#isWaiting) return PENDING;
    if (this.#failure) throw this.#failure.error;
    while (this.#next === this.#until) {
      const step = this.#report?.failures[this.#nextFailure] ? this.#reportFailure(this.#report) : this.#takeReport();
      if (step !== undefined) return step;
    }
    this.origin = this.#results.originAt(this.#next);
    return this.#results.itemAt(this.#next++);
  }

  close(): void {
    this.#dispatch.close();
  }

  #takeReport(): typeof PENDING | typeof END | undefined {
    const problem = this.#report?.problem;
    if (problem) throw readError(this.#source.locate!(problem.origin), problem.text);
    const report = this.#dispatch.take();
    if (report === PENDING || report === END) return report;
    if ("error" in report) throw report.error;
    this.#report = report;
    this.#results = new ListReader(report.results);
    this.#evidence = new ListReader(report.evidence);
    this.#next = 0;
    this.#aimAt(report, 0);
    return this.#waitFor(report.sums && this.#onSums(report.sums));
  }

  #aimAt(report: Report, failure: number): void {
    this.#nextFailure = failure;
    this.#until = report.failures[failure]?.at ?? this.#results.count;
  }

  #reportFailure(report: Report): typeof PENDING | undefined {
    const index = this.#nextFailure;
    const { step, origin } = report.failures[index];
    const { name, isUnnamed, body, onError } = this.#steps[step];
    const thrown = this.#evidence.itemAt(2 * index);
    addLocation(thrown, this.#source, origin);
    if (onError === undefined) throw thrown;
    this.#aimAt(report, index + 1);
    const error = new NodeError(name, thrown, this.#evidence.itemAt(2 * index + 1));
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
