/**
 * The units of a group that no other thread can see. It belongs to the group's caller.
 *
 * All input arrives here. Inside a body it stays, and the caller executes it. So does an owner that works, until the
 * job proves long enough to share. Otherwise it moves on to the shared queue as soon as the heap has room.
 */

import type { Scope } from "../body/call_context.ts";
import { isOwnerLate } from "../body/clock.ts";
import { isThenable } from "../body/context.ts";
import { POOL } from "../memory/areas.ts";
import { copy, encodeThrown } from "../memory/codec/mod.ts";
import { Word } from "../memory/struct.ts";
import { threadedRef } from "../modules/registry.ts";
import { afterTurn, now } from "../runtime/host.ts";
import { isMain } from "../runtime/threads.ts";
import { threadCount } from "../scheduler/pool.ts";
import { Pool } from "../scheduler/worker.ts";
import { type Kernel, OnFailure, Outcome, type Piece, type PieceEnd, type PieceResult } from "./kernel.ts";
import { asBody } from "./owner_works.ts";
import type { GroupPlan, UnitRange } from "./plan.ts";
import { nextClaim, nextSize, wholeSize } from "./sizing.ts";

export interface LocalHost {
  readonly plan: GroupPlan;
  /** Whether inputs and results are copied, as they would be for another thread. */
  readonly copies: boolean;
  onResult(result: PieceResult): void;
  /** For a piece that has ended later, or has added work after its end. */
  onChange(): void;
  /** For a piece of an owner that works, which is waiting for a body. */
  onWait(): void;
  /** For a body that cancels its own job. */
  cancel(): void;
}

const ALWAYS = Int32Array.of(1);

export class LocalQueue {
  /** The size of the next piece, what a unit took in the last, and what all have taken. */
  size = 1;
  eachMs = 0;
  busyMs = 0;
  /** The piece that is under way. There is one at a time. */
  piece: LocalPiece | undefined;
  isCancelled = false;
  readonly host: LocalHost;
  #head: UnitRange | undefined;
  #tail: UnitRange | undefined;
  #kernel: Kernel | undefined;
  #pending: Promise<void> | undefined;
  #stopAt = Infinity;
  #controller: AbortController | undefined;

  constructor(host: LocalHost) {
    this.host = host;
  }

  get head(): UnitRange | undefined {
    return this.#head;
  }

  /** Settles when the piece that is under way has ended. */
  get pending(): Promise<void> | undefined {
    return this.piece && this.#pending;
  }

  get states(): unknown[] {
    return this.#kernel?.states ?? [];
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.isCancelled) this.#controller.abort();
    return this.#controller.signal;
  }

  push(range: UnitRange): void {
    if (this.#head === undefined) this.#head = range;
    else this.#tail!.next = range;
    this.#tail = range;
  }

  pushFront(range: UnitRange): void {
    if (range.from === range.to) return;
    range.next = this.#head;
    if (this.#head === undefined) this.#tail = range;
    this.#head = range;
  }

  shift(): UnitRange {
    const range = this.#head!;
    this.#head = range.next;
    return range;
  }

  cancel(): void {
    this.isCancelled = true;
    this.#head = undefined;
    this.#controller?.abort();
    this.piece?.resume();
    if (isMain && this.piece !== undefined) Atomics.store(Pool.ownerMustLook, POOL, 1);
  }

  /**
   * Executes the next piece, of `mostUnits` at most, or has one that is paused go on. False if there is nothing to do.
   */
  execute(mostUnits: number, deadline: number): boolean {
    if (this.piece !== undefined) return this.piece.resume();
    if (this.#head === undefined || this.#head.from >= this.#stopAt) return false;
    const { plan, copies } = this.host;
    const kernel = this.#kernel ??= plan.kind(plan.bodies, (copies ? copy(plan.data) : plan.data) as never, copies);
    const range = this.shift();
    const threads = threadedRef(plan.bodies[0]) ? threadCount() : 1;
    const size = plan.wholeUnits
      ? wholeSize(threads, range.from, plan.wholeUnits, 0, 0)
      : Math.min(this.size, mostUnits);
    this.piece = new LocalPiece(this, range, Math.min(size, range.to - range.from), deadline);
    this.#attempt(kernel, this.piece, plan.retries ?? 0, now());
    return true;
  }

  #attempt(kernel: Kernel, piece: LocalPiece, retries: number, startedAt: number): void {
    const { copies } = this.host;
    const fail = (error: unknown): void => {
      if (retries > 0 && !this.isCancelled) return this.#attempt(kernel, piece.rewound(), retries - 1, startedAt);
      this.#end(piece, Outcome.threw, copies ? copy(error, encodeThrown) : error, startedAt);
    };
    const succeed = (value: unknown): void => this.#end(piece, Outcome.done, value, startedAt);
    const copyOf = (value: unknown): unknown => copies && value !== undefined ? copy(value) : value;
    let value: unknown;
    try {
      value = asBody(() => kernel.execute(piece));
      if (!isThenable(value)) value = copyOf(value);
    } catch (error) {
      return fail(error);
    }
    if (!isThenable(value)) return succeed(value);
    piece.watch();
    this.#pending = Promise.resolve(value).then(copyOf).then(succeed, fail).then(() => this.host.onChange());
  }

  #end(piece: LocalPiece, outcome: number, value: unknown, startedAt: number): void {
    const { plan } = this.host;
    const { from, units } = piece;
    const { isLast = false, bytes = 0, leastUnits = 1 } = piece.ending ?? {};
    const ms = now() - startedAt;
    this.piece = undefined;
    if (this.isCancelled) return;
    this.pushFront(piece.takeRest(from + units));
    this.busyMs += ms;
    this.eachMs = ms / units;
    if (this.size < Infinity) this.size = Math.max(leastUnits, nextSize(this.size, units, ms, bytes));
    const hasFailed = outcome === Outcome.threw;
    if (isLast || (hasFailed && plan.onFailure !== OnFailure.skip)) this.#stopAt = from;
    this.host.onResult({ from, units, outcome, value, bytes });
  }
}

class LocalPiece implements Piece, Scope {
  readonly from: number;
  readonly size: number;
  readonly input: unknown;
  readonly scope: Scope = this;
  readonly stops: Int32Array;
  readonly stopIndex: number;
  /** What the kernel has told of it. */
  units: number;
  ending: PieceEnd | undefined;
  readonly #queue: LocalQueue;
  readonly #range: UnitRange;
  readonly #deadline: number;
  /** The first unit that is not claimed, and the end of what is still this piece's to hand back. */
  #next: number;
  #to: number;
  #lastClaim = 0;
  #paused: Promise<void> | undefined;
  #wake: (() => void) | undefined;

  constructor(queue: LocalQueue, range: UnitRange, size: number, deadline: number) {
    this.from = this.#next = range.from;
    this.size = this.units = size;
    this.input = range.input;
    // A signal inside a body may be one that only polling keeps current.
    this.stops = isMain ? Pool.ownerMustLook : queue.host.plan.signal ? ALWAYS : Word.at;
    this.stopIndex = isMain ? POOL : 0;
    this.#queue = queue;
    this.#range = range;
    this.#to = range.to;
    this.#deadline = deadline;
  }

  get signal(): AbortSignal {
    return this.#queue.signal;
  }

  cancelCall(): void {
    this.#queue.host.cancel();
  }

  /**
   * Gives up the units from `from` on. By default, those that are not claimed, which a waiting body should not hold.
   */
  takeRest(
    from: number = this.#queue.host.plan.wholeUnits ? this.from + this.size : Math.max(this.#next, this.from + 1),
  ): UnitRange {
    const rest = { input: this.input, from, to: this.#to, bytes: this.#range.bytes };
    this.#to = from;
    return rest;
  }

  rewound(): this {
    this.#next = this.from;
    this.#lastClaim = 0;
    return this;
  }

  /** Goes on after an `emit`. */
  resume(): false {
    if (this.#paused === undefined) return false;
    this.#paused = undefined;
    this.#wake!();
    this.watch();
    return false;
  }

  /**
   * For a piece that has returned a promise: tells the group if a turn of the event loop finds it waiting for a body's.
   */
  watch(): void {
    if (this.#deadline === Infinity) return;
    afterTurn(() => {
      if (this.#queue.piece === this && this.#paused === undefined) this.#queue.host.onWait();
    });
  }

  claim(most: number = Infinity): number {
    // Where nothing could interrupt the piece, there is no reason to claim it little by little.
    this.#lastClaim = Math.min(most, this.#deadline === Infinity ? this.size : nextClaim(this.#lastClaim, this.size));
    const units = Math.min(this.#lastClaim, Math.min(this.#to, this.from + this.size) - this.#next);
    this.#next += units;
    return units;
  }

  mustYield(): boolean {
    return this.isCancelled() || this.isContended();
  }

  isContended(): boolean {
    return this.#deadline !== Infinity && isOwnerLate(this.#deadline);
  }

  isCancelled(): boolean {
    const queue = this.#queue;
    return queue.host.plan.signal?.aborted || queue.isCancelled;
  }

  resumed(): void {}

  finish(units: number, ending?: PieceEnd): void {
    this.units = units;
    this.ending = ending;
  }

  /** The piece goes on when the caller next finds no result. */
  emit(value: object, bytes: number): Promise<void> | undefined {
    const { host } = this.#queue;
    if (this.isCancelled()) return undefined;
    host.onResult({ from: this.from, units: 0, outcome: Outcome.partial, value: this.#copyOf(value), bytes });
    queueMicrotask(() => host.onChange());
    return this.#paused ??= new Promise((resolve) => this.#wake = resolve);
  }

  add(input: unknown, from: number, units: number): void {
    const queue = this.#queue;
    if (this.isCancelled()) return;
    queue.pushFront({ input: this.#copyOf(input), from, to: from + units, bytes: 0 });
    queueMicrotask(() => queue.host.onChange());
  }

  isGroupShort(): boolean {
    return false;
  }

  takeState(): undefined {
    return undefined;
  }

  #copyOf(value: unknown): unknown {
    return this.#queue.host.copies ? copy(value) : value;
  }
}
