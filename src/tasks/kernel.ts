/**
 * What a task group asks of the code that it runs.
 *
 * A group's work is a line of numbered **units**: indices, items or bytes. A thread takes a **piece** of that line, and
 * a
 * **kernel** executes it. A kernel knows nothing of threads, queues or order, so one kernel serves on the pool, on the owner and
 * inside a body.
 */

import type { Scope } from "../body/call_context.ts";
import type { AnyBody } from "../body/context.ts";

/** Some consecutive units, which one thread is executing. It belongs to that thread. */
export interface Piece {
  /** The number of its first unit, and how many units it has at most. */
  readonly from: number;
  readonly size: number;
  /** What was added to the group with these units. */
  readonly input: unknown;
  /** What the bodies' contexts abort and cancel. */
  readonly scope: Scope;
  /** While `stops[stopIndex]` is 0, a tight loop need not ask `mustYield` or `isCancelled`. */
  readonly stops: Int32Array;
  readonly stopIndex: number;

  /**
   * Claims the next units, `most` at most, and returns how many. The first claim always succeeds. Units that are not
   * claimed may go to another thread at any moment, even while a body blocks.
   */
  claim(most?: number): number;
  /** Whether the kernel should finish as soon as it can. */
  mustYield(): boolean;
  /** The stricter question, for a kernel that must pay to stop here: whether anything is waiting for this thread. */
  isContended(): boolean;
  isCancelled(): boolean;
  /** Tells that a promise of the kernel's has settled, so that it is still making progress. */
  resumed(): void;
  /** Says how many units were done. The rest go back to the group. */
  finish(units: number, ending?: PieceEnd): void;

  /** Sends part of the result ahead. If it returns a promise, the kernel must await that before it makes more. */
  emit(value: object, bytes: number): Promise<void> | undefined;
  /** Adds units to the group, numbered from `from`, which is `EXTRA` for work that a body adds. */
  add(input: object, from: number, units: number): void;
  /** Whether other threads would be idle without more work. */
  isGroupShort(): boolean;
  /** Takes over a state that another thread has saved, if there is one. */
  takeState(): { value: unknown } | undefined;
}

/** What a kernel may say of a piece besides its size. */
export interface PieceEnd {
  /** Whether no later unit should be started. */
  readonly isLast: boolean;
  /** The size of a result that goes by reference, and so has no copy to measure. */
  readonly bytes: number;
  /** The fewest units that are worth a piece, however long they take. */
  readonly leastUnits: number;
  /** For a whole piece: the time of its body alone, without the copies, which do not grow with the piece. */
  readonly bodyMs?: number;
}

/** The number of the first unit of any work that a body adds. Such work goes first, and has no window or order. */
export const EXTRA: number = -(2 ** 31);

/** One thread's way to execute a group's pieces. */
export interface Kernel {
  /** Returns the piece's result, or a promise of it. The result is an object, or nothing. */
  execute(piece: Piece): unknown;
  /** What it carries from piece to piece, such as accumulators. The group's caller gets them all at the end. */
  readonly states?: unknown[];
}

/**
 * Makes a kernel from a group's bodies and its copy of `data`. `copies` says whether what it returns will be copied.
 */
export type KernelKind<Data = never> = (bodies: readonly AnyBody[], data: Data, copies: boolean) => Kernel;

/** The same list on every thread, so that an index means the same kind. */
export const kernelKinds: KernelKind[] = [];

/** How a piece ended, or for `partial`, that it goes on. A piece that is `lost` went down with its thread. */
export const Outcome = { done: 0, partial: 1, threw: 2, lost: 3 } as const;

/** What came of the units from `from` on. For a failure, `value` is the error. */
export interface PieceResult {
  readonly from: number;
  readonly units: number;
  readonly outcome: number;
  readonly value: unknown;
  readonly bytes: number;
  /** Whether it counts towards the window in shared memory. */
  readonly isShared?: boolean;
}

/**
 * What a piece's failure does: it ends the group at once, lets only earlier units go on, or concerns that piece alone.
 */
export const OnFailure = { cancel: 0, stop: 1, skip: 2 } as const;
