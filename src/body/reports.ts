/** What a flow tells the node of a segment, and what that answers for each part. */

import type { List } from "../sources/list.ts";
import type { CountedPart } from "../sources/parts.ts";

/** What a step does with its body's result. `feed` is the step of a `parallelForEach`, which yields what it adds. */
export const Action = { map: 0, filter: 1, flatMap: 2, forEach: 3, fold: 4, feed: 5 } as const;
export type Action = typeof Action[keyof typeof Action];

export interface StepPlan {
  readonly action: Action;
  readonly data?: unknown;
  /** Whether a failed item is skipped, rather than the end of the flow. */
  readonly skips?: boolean;
  /** Whether its body gets no context. */
  readonly isBare?: boolean;
}

/** The `data` of a segment's node. */
export interface SegmentPlan {
  readonly steps: readonly StepPlan[];
  /** Set if each part has one item, whose failure is thrown for the engine to retry or time. */
  readonly isSingle: boolean;
  readonly keepsOrigins: boolean;
  /** For a fold: the first accumulator, and whether each part returns its own. */
  readonly initial?: unknown;
  readonly handsIn?: boolean;
}

export interface ItemFailure {
  /** How many results come before it. */
  readonly at: number;
  readonly step: number;
  readonly origin: number;
}

export interface Report {
  /** How many items the part had, and how many of them were run. */
  readonly count: number;
  readonly done: number;
  readonly ms: number;
  readonly hasAwaited: boolean;
  /** Whether its last mishap ends the flow. */
  readonly hasStopped: boolean;
  readonly results: List;
  readonly bytes: number;
  /** The failures. For each, `evidence` has what was thrown and then the input. */
  readonly failures: readonly ItemFailure[];
  readonly evidence: List;
  /** Why the source cannot be read beyond this part, and where. */
  readonly problem?: { readonly text: string; readonly origin: number };
  readonly rest?: CountedPart;
  /** For a stretch that was not read to its end: where its lines go on, after those that are counted here. */
  readonly unreadFrom?: number;
  /** How many items each step got. */
  readonly entered: readonly number[];
  readonly thread: number;
  readonly sums?: unknown[];
}
