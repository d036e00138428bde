/** How an algorithm or a flow describes its task group. */

import type { AnyBody } from "../body/context.ts";
import type { GraphCore } from "../owner/core.ts";
import type { Graph } from "../owner/graph.ts";
import type { Vertex } from "../owner/vertex.ts";
import type { KernelKind } from "./kernel.ts";

export interface GroupPlan {
  /** The name of the algorithm, for errors, and that of the group's node. */
  readonly name: string;
  readonly nodeName?: string;
  /** What errors call it. Unless it `isNamed` by the user, they point to its first body instead, where they can. */
  readonly label: string;
  readonly isNamed?: boolean;
  readonly signal?: AbortSignal;
  readonly kind: KernelKind;
  /** Either all are threaded, or none is. */
  readonly bodies: readonly AnyBody[];
  /** What the kernel is made from. If the bodies are threaded, each thread gets a copy. */
  readonly data: object;
  /** An `OnFailure`. Default: `cancel`. */
  readonly onFailure?: number;
  /** Whether the caller takes the results in the order of their units. Default: as they come. */
  readonly isOrdered?: boolean;

  /** How many pieces may be under way. Default: no limit. */
  readonly concurrency?: number;
  /** The same as a default, which an owner that works need not keep to exactly. It counts unconsumed results too. */
  readonly mostAhead?: number;
  /** With either of these, each piece is one unit, since the engine retries and times whole pieces. */
  readonly retries?: number;
  readonly timeout?: number;
  /**
   * For a kernel that must take its piece whole: the most units in one. Their sizes then follow from their positions.
   */
  readonly wholeUnits?: number;
  /** Set if a body takes many units in one call, so that quick units do not mean quick calls. */
  readonly isCalledPerPiece?: boolean;
  /** For a caller that adds input as it goes. Otherwise only bytes bound how far the group gets ahead. */
  readonly stream?: StreamPlan;

  /** Default: as configured. */
  readonly ownerWorks?: boolean;
  /** A user's graph for the group's node, and what to call once that is there. Default: a graph of its own. */
  readonly graph?: Graph;
  readonly onNode?: (vertex: Vertex<GraphCore>) => void;
}

export interface StreamPlan {
  /** How many groups share the flow's bound in bytes. */
  readonly sharers: number;
  /** The least number of pieces that may be ahead. */
  readonly least: number;
  /** Whether the caller is sure to take every result, so that pieces need not start small. */
  readonly takesAll: boolean;
  /** What all its units will weigh, if that is known. */
  total(): number | undefined;
}

/** Units that wait for a thread. */
export interface UnitRange {
  input: unknown;
  readonly from: number;
  readonly to: number;
  /** About how much memory `input` takes. */
  readonly bytes: number;
  next?: UnitRange;
}

export function takesUnitsSingly({ retries = 0, timeout = Infinity }: Pick<GroupPlan, "retries" | "timeout">): boolean {
  return retries > 0 || timeout !== Infinity;
}
