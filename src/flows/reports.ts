/** What a flow tells the kernel of a segment, and what that answers for each piece. */

import type { List } from "../sources/list.ts";
import type { Part } from "../sources/parts.ts";

/** What a step does with its body's result. `feed` is the step of a `parallelForEach`, whose body may add items. */
export const Action = { map: 0, filter: 1, flatMap: 2, forEach: 3, fold: 4, feed: 5 } as const;
export type Action = typeof Action[keyof typeof Action];

export interface StepPlan {
  readonly action: Action;
  readonly data?: unknown;
  /** Whether a failed item is skipped, rather than the end of the flow. */
  readonly skips?: boolean;
  /** Whether its body gets no context. */
  readonly isBare?: boolean;
  /** Whether it gets a copy of its item, even from a step on the same thread. */
  readonly copiesInput?: boolean;
}

/** The `data` of a segment's task group. */
export interface SegmentPlan {
  readonly steps: readonly StepPlan[];
  /** Set if each piece is one item, which may be tried again, and so must send nothing ahead. */
  readonly isSingle: boolean;
  /** Whether a body's failure is thrown, and not reported. */
  readonly throws: boolean;
  readonly keepsOrigins: boolean;
  /** For a fold: the first accumulator, and whether each starts from a copy of it. */
  readonly initial?: unknown;
  readonly copiesInitial: boolean;
}

/** The input of a segment's task group: a part, whose first unit has the number `base`. */
export interface SegmentInput {
  readonly part: Part;
  readonly base: number;
}

export interface ItemFailure {
  /** How many results come before it. */
  readonly at: number;
  readonly step: number;
  readonly origin: number;
}

/** Where threads read lines for themselves, the origins in a report count from the first line of its piece. */
export interface Report {
  /** How many items the piece had. 0 in a report that is sent ahead. */
  readonly count: number;
  readonly results: List;
  readonly failures: readonly ItemFailure[];
  /** For each failure, what was thrown and then the input. */
  readonly failureValues?: List;
  /** Why the source cannot be read beyond these items. */
  readonly problem?: string;
  /** How many items each step got. */
  readonly entered: readonly number[];
}
