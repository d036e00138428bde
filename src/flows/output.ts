/** Gathering the results and failures of one piece into reports. It belongs to the thread that executes the piece. */

import { encodeThrown } from "../memory/codec/mod.ts";
import { afterTurn, wallMs } from "../runtime/host.ts";
import { ListWriter } from "../sources/list.ts";
import { PIECE_BYTES, PIECE_MS } from "../tasks/sizing.ts";
import type { Piece } from "../tasks/kernel.ts";
import type { Pending } from "./iteration.ts";
import type { ItemFailure, Report, SegmentPlan } from "./reports.ts";

/** While a slow item has made few results, each goes ahead alone. They then gather up to this share of those so far. */
const GATHERED_SHARE = 1 / 16;

export class Output {
  readonly #piece: Piece;
  readonly #steps: readonly { entered: number }[];
  readonly #copies: boolean;
  readonly #maySendAhead: boolean;
  readonly #results: ListWriter;
  #failureValues: ListWriter | undefined;
  #failures: ItemFailure[] = [];
  /** How many results have been sent ahead, and when the last were. */
  #sent = 0;
  #sentAt = wallMs();
  /** Set until the caller has room for more. */
  #room: Pending;
  #isSendDue = false;
  #isClosed = false;
  /** Why a report could not be sent ahead. The piece fails with it, so that no result is missing unnoticed. */
  failure: { readonly error: unknown } | undefined;

  constructor(
    piece: Piece,
    plan: SegmentPlan,
    steps: readonly { entered: number }[],
    copies: boolean,
    counted: WeakSet<object>,
  ) {
    this.#piece = piece;
    this.#steps = steps;
    this.#copies = copies;
    this.#maySendAhead = !plan.isSingle;
    this.#results = new ListWriter(copies, plan.keepsOrigins, counted);
  }

  get isFull(): boolean {
    return this.bytes >= PIECE_BYTES || this.#room !== undefined;
  }

  /** If a full list `endsPiece`, it is copied at once, and a large view need not be copied into it first. */
  addResult(value: unknown, origin: number, endsPiece: boolean): void {
    this.#results.add(value, origin, endsPiece ? PIECE_BYTES : Infinity);
  }

  addFailure(step: number, origin: number, error: unknown, input: unknown): void {
    const values = this.#failureValues ??= new ListWriter(this.#copies, false);
    this.#failures.push({ at: this.#results.count, step, origin });
    for (const value of [error, input]) {
      if (this.#copies) values.addEncoded(encodeThrown(value), 0);
      else values.add(value, 0);
    }
  }

  /** For the middle of an item that has many results. Returns a promise if the item must wait before it makes more. */
  sendIfDue(): Pending {
    const isEarly = this.#piece.size === 1 && this.#results.count > GATHERED_SHARE * this.#sent;
    if (this.#room === undefined && (isEarly || this.bytes >= PIECE_BYTES || this.#isOverdue())) this.#send();
    return this.#room;
  }

  /** For a piece that is about to wait: if that takes a turn of the event loop, what it has made so far goes ahead. */
  sendIfDelayed(): void {
    if (this.#isSendDue || !this.#maySendAhead || this.bytes === 0) return;
    this.#isSendDue = true;
    afterTurn(() => {
      this.#isSendDue = false;
      if (!this.#isClosed && this.bytes > 0) this.#send();
    });
  }

  /** The last report. */
  finish(count: number, problem: string | undefined): Report {
    if (this.failure) throw this.failure.error;
    this.close();
    return this.#seal(count, problem);
  }

  close(): void {
    this.#isClosed = true;
  }

  get bytes(): number {
    return this.#results.byteLength + (this.#failureValues?.byteLength ?? 0);
  }

  #isOverdue(): boolean {
    return Math.abs(wallMs() - this.#sentAt) > PIECE_MS;
  }

  #send(): void {
    const bytes = this.bytes;
    const report = this.#seal(0);
    this.#sent += report.results.values.length;
    this.#sentAt = wallMs();
    try {
      const room: Pending = this.failure ? undefined : this.#piece.emit(report, bytes)?.then(() => {
        if (this.#room === room) this.#room = undefined;
        this.#sentAt = wallMs();
      });
      this.#room = room;
    } catch (error) {
      this.failure = { error };
    }
  }

  #seal(count: number, problem?: string): Report {
    const report = {
      count,
      results: this.#results.seal(),
      failures: this.#failures,
      failureValues: this.#failureValues?.seal(),
      problem,
      entered: this.#steps.map(({ entered }) => entered),
    };
    this.#failures = [];
    for (const step of this.#steps) step.entered = 0;
    return report;
  }
}
