/** Who runs a segment of a flow. */

import { LocalScope, withRetries } from "../body/call_context.ts";
import { NodeError } from "../body/errors.ts";
import type { Report, SegmentPlan } from "../body/reports.ts";
import { runSegment } from "../body/segment.ts";
import { PART_MS } from "../engine/sizing.ts";
import { copy } from "../memory/codec/mod.ts";
import { causeOf } from "../owner/own_graph.ts";
import type { SourceCursor } from "../sources/cursor.ts";
import { countOf, type Part, problemOf, readerOf } from "../sources/parts.ts";
import type { Step } from "./steps.ts";

export interface SegmentExecutor {
  /** Whether parts are copied, and how many threads share them. */
  readonly copies: boolean;
  readonly threads: number;
  /** How many parts may run at once. */
  readonly concurrency: number;
  /** How long a part should take just now. */
  readonly partMs: number;
  /** Rejects with a `NodeError` whose input is the part, if that failed as a whole. */
  send(part: Part, signal: AbortSignal): Promise<Report>;
  /** Whether more parts are running than there are threads, so that they must be waiting for something. */
  isOverlapping(): boolean;
  /** Takes the accumulators of a fold. */
  collect(): Promise<unknown[]>;
}

/** Neighbouring steps that run as one. */
export interface Segment {
  readonly steps: readonly Step[];
  readonly plan: SegmentPlan;
  readonly executor: SegmentExecutor;
  /** Its source, if nothing but a failure will keep it from running on all of that. */
  readonly whole?: SourceCursor;
}

/** A flow inside a pool thread runs there, one item after another. */
export class LocalExecutor implements SegmentExecutor {
  readonly copies = false;
  readonly threads = 1;
  readonly concurrency = 1;
  readonly partMs = PART_MS;
  readonly #steps: readonly Step[];
  readonly #plan: SegmentPlan;
  readonly #sums: unknown[] = [];
  #scope: LocalScope | undefined;

  constructor(steps: readonly Step[], plan: SegmentPlan) {
    this.#steps = steps;
    this.#plan = { ...plan, handsIn: false, initial: steps[0].isThreaded ? copy(plan.initial) : plan.initial };
  }

  async send(part: Part, signal: AbortSignal): Promise<Report> {
    const scope = this.#scope ??= new LocalScope(signal);
    const isAborted = (): boolean => scope.signal.aborted;
    const bodies = this.#steps.map(({ body }) => body);
    const shift = {
      plan: this.#plan,
      bodies,
      scope,
      copies: false,
      sums: this.#sums,
      isPreempted: isAborted,
      isAborted,
    };
    const { name, retries } = this.#steps[0];
    const report = await withRetries(retries, scope.signal, () => runSegment(shift, part)).catch((error) => {
      throw new NodeError(name, error, part);
    });
    scope.signal.throwIfAborted();
    return report;
  }

  isOverlapping(): boolean {
    return false;
  }

  collect(): Promise<unknown[]> {
    return Promise.resolve(this.#sums);
  }
}

/** Sends a part. If it fails as a whole, and can have done so only at one item in one step, that is reported as such. */
export function sendPart(
  executor: SegmentExecutor,
  plan: SegmentPlan,
  part: Part,
  signal: AbortSignal,
): Promise<Report> {
  return executor.send(part, signal).catch((error) => {
    const failed = error instanceof NodeError ? error.input as Part | undefined : undefined;
    const isOne = (failed?.kind === "list" || failed?.kind === "numbers") && countOf(failed) === 1;
    if (!isOne || plan.steps.length > 1) throw causeOf(error);
    const item = readerOf(failed);
    return {
      count: 1,
      done: 1,
      ms: Infinity,
      hasAwaited: false,
      hasStopped: !plan.steps[0].skips,
      results: { kind: "list", values: [], origins: 0 },
      bytes: 0,
      failures: [{ at: 0, step: 0, origin: item.originAt(0) }],
      evidence: { kind: "list", values: [error.cause, item.itemAt(0)], origins: 0 },
      problem: problemOf(failed),
      entered: [1],
      thread: 0,
    };
  });
}
