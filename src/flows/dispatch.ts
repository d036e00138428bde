/** Reading a segment's items into parts, sending those to its crew, and keeping their reports in order. */

import { storeError } from "../body/errors.ts";
import type { Report, SegmentPlan } from "../body/reports.ts";
import { MAX_BATCH } from "../engine/sizing.ts";
import { unlessPoisoned } from "../memory/lock.ts";
import { afterTurn, backgroundTimeout } from "../runtime/host.ts";
import { maxConcurrency } from "../scheduler/pool.ts";
import { type Cursor, END, PENDING } from "../sources/cursor.ts";
import { LIST_BYTES, ListWriter } from "../sources/list.ts";
import { countOf, isCounted, type Part, slicePart } from "../sources/parts.ts";
import { type Segment, type SegmentExecutor, sendPart } from "./executor.ts";
import { ReadAhead } from "./read_ahead.ts";

/** How often it looks whether bodies that have yet to finish a part are waiting, rather than working. */
const LOOK_MS = 20;

/** One part, from when it is read until its report is taken. */
interface Slot {
  /** Set until it is sent. */
  part: Part | undefined;
  /** Its share of the source's progress, and of memory. */
  weight: number;
  bytes: number;
  /** Whether only its report will tell how many lines it has. */
  readonly isUncounted: boolean;
  outcome?: Report | Failure;
}

export interface Failure {
  readonly error: unknown;
}

export class Dispatch {
  readonly #upstream: Cursor;
  readonly #executor: SegmentExecutor;
  readonly #plan: SegmentPlan;
  readonly #pace: ReadAhead;
  readonly #isOrdered: boolean;
  readonly #carves: boolean;
  readonly #onReady: () => void;
  readonly #stopper = new AbortController();
  /** The part that is being gathered, and the source's progress before it. */
  readonly #list: ListWriter;
  #listStart = 0;
  #isFlushDue = false;
  #isLookDue = false;
  /** In the order of the source. */
  readonly #slots: Slot[] = [];
  #unsent = 0;
  #running = 0;
  #weight = 0;
  #bytes = 0;
  /** Set once nothing more is to be read. */
  #end: typeof END | Failure | undefined;

  constructor(upstream: Cursor, segment: Segment, isOrdered: boolean, onReady: () => void) {
    const { executor, plan } = segment;
    this.#upstream = upstream;
    this.#executor = executor;
    this.#plan = plan;
    this.#pace = new ReadAhead(segment);
    this.#isOrdered = isOrdered;
    this.#carves = executor.copies && !plan.isSingle && maxConcurrency() > 1;
    this.#onReady = onReady;
    this.#list = new ListWriter(executor.copies, plan.keepsOrigins);
    upstream.onReady = () => {
      this.#pump();
      if (this.#end !== undefined && this.#slots.length === 0) onReady();
    };
  }

  get progress(): number {
    return (this.#list.count > 0 ? this.#listStart : this.#upstream.progress) - this.#weight;
  }

  /** The next report, `PENDING`, `END`, or what ends the items early. */
  take(): Report | Failure | typeof PENDING | typeof END {
    const slots = this.#slots;
    const index = this.#isOrdered ? 0 : slots.findIndex(isNextUnordered);
    const outcome = slots[index]?.outcome;
    if (outcome !== undefined) {
      const [{ weight, bytes }] = slots.splice(index, 1);
      this.#weight = slots.length === 0 ? 0 : this.#weight - weight;
      this.#bytes -= bytes;
      if ("done" in outcome) this.#pace.consume(outcome.done);
    }
    this.#pump();
    return outcome ?? (slots.length === 0 && this.#end || PENDING);
  }

  close(): void {
    this.#end ??= END;
    this.#stopper.abort();
    this.#upstream.close();
  }

  #pump(): void {
    if (this.#stopper.signal.aborted) return;
    do this.#sendWaiting(); while (
      this.#end === undefined && (this.#list.count > 0 || this.#hasRoom()) && this.#read()
    );
    if (!this.#pace.hasLearnt && !this.#pace.overlaps && this.#running > this.#executor.threads) this.#lookLater();
  }

  #hasRoom(): boolean {
    return this.#unsent === 0 && this.#running < this.#pace.mostRunning &&
      this.#pace.allowsMore(this.#slots.length, this.#bytes, this.#slots[0]?.outcome === undefined);
  }

  /** Reads one part. False if the rest of it is not there yet. */
  #read(): boolean {
    const [upstream, list, size] = [this.#upstream, this.#list, this.#pace.partSize];
    const start = upstream.progress;
    if (list.count === 0) this.#listStart = start;
    try {
      const part = this.#carves ? upstream.carve?.(size) : undefined;
      if (part !== undefined) {
        this.#flush(start);
        this.#addSlot(this.#slots.length, part, upstream.progress - start, 0);
        return true;
      }
      for (const most = Math.min(size, MAX_BATCH); list.count < most && list.byteLength < LIST_BYTES;) {
        const item = upstream.poll();
        if (item === PENDING) return this.#flushSoon();
        if (item === END) this.#end = END;
        if (item === END) break;
        this.#add(item);
      }
    } catch (error) {
      this.#end = { error };
    }
    this.#flush(upstream.progress);
    return true;
  }

  #add(item: unknown): void {
    try {
      this.#list.add(item, this.#upstream.origin, true);
    } catch (error) {
      throw storeError("send an item to a threaded step", error);
    }
  }

  /** An item waits for company only until the event loop turns. */
  #flushSoon(): false {
    if (this.#list.count === 0 || this.#isFlushDue) return false;
    this.#isFlushDue = true;
    afterTurn(() => {
      this.#isFlushDue = false;
      if (!this.#stopper.signal.aborted) this.#flush(this.#upstream.progress);
    });
    return false;
  }

  #flush(progress: number): void {
    const list = this.#list;
    if (list.count === 0) return;
    const bytes = list.byteLength;
    this.#send(this.#addSlot(this.#slots.length, list.seal(), progress - this.#listStart, bytes));
  }

  #addSlot(index: number, part: Part, weight: number, bytes: number): Slot {
    const slot = { part, weight, bytes, isUncounted: !isCounted(part) };
    this.#slots.splice(index, 0, slot);
    this.#unsent++;
    this.#weight += weight;
    this.#bytes += bytes;
    return slot;
  }

  /** Makes `rest`, which is `share` of the slot's part, a slot of its own after that. */
  #split(slot: Slot, rest: Part, share: number): void {
    const [weight, bytes] = [slot.weight * share, Math.floor(slot.bytes * share)];
    this.#resize(slot, -weight, -bytes);
    this.#addSlot(this.#slots.indexOf(slot) + 1, rest, weight, bytes);
  }

  #resize(slot: Slot, weight: number, bytes: number): void {
    slot.weight += weight;
    slot.bytes += bytes;
    this.#weight += weight;
    this.#bytes += bytes;
  }

  /** Sends parts that have been carved or handed back, oldest first, in pieces of the size that is now right. */
  #sendWaiting(): void {
    const pace = this.#pace;
    for (let index = 0, bytes = 0; this.#unsent > 0 && this.#running < pace.mostRunning; index++) {
      const slot = this.#slots[index];
      const { part } = slot;
      if (part !== undefined) {
        if (!pace.allowsMore(index, bytes, this.#slots[0].outcome === undefined)) return;
        const size = pace.partSize;
        if (isCounted(part) && countOf(part) > size) {
          this.#split(slot, slicePart(part, size), 1 - size / countOf(part));
          slot.part = slicePart(part, 0, size);
        }
        this.#send(slot);
      }
      bytes += slot.bytes;
    }
  }

  #send(slot: Slot): void {
    const part = slot.part!;
    slot.part = undefined;
    this.#unsent--;
    this.#running++;
    this.#resize(slot, 0, Math.ceil(this.#pace.expectedBytes));
    sendPart(this.#executor, this.#plan, part, this.#stopper.signal).then((report) => {
      this.#pace.learn(report);
      const unread = this.#upstream.counted?.(part, report.count, report.unreadFrom, this.#pace.partSize) ?? [];
      for (const rest of unread.reverse()) this.#split(slot, rest, (rest.end - rest.start) / slot.weight);
      if (report.rest) this.#split(slot, report.rest, 1 - report.done / report.count);
      this.#resize(slot, 0, report.bytes - slot.bytes);
      this.#settle(slot, report);
    }, (error) => this.#settle(slot, { error }));
  }

  #settle(slot: Slot, outcome: Report | Failure): void {
    slot.outcome = outcome;
    this.#running--;
    if (endsFlow(outcome)) this.#stopAfter(slot);
    this.#pump();
    this.#onReady();
  }

  /** Nothing that comes after a failure is started. Its slots stay, as they are not progress. */
  #stopAfter(failed: Slot): void {
    this.#end ??= END;
    for (const slot of this.#slots.slice(this.#slots.indexOf(failed) + 1)) {
      if (slot.part !== undefined) this.#unsent--;
      slot.part = undefined;
    }
  }

  #lookLater(): void {
    if (this.#isLookDue) return;
    this.#isLookDue = true;
    backgroundTimeout(() => {
      this.#isLookDue = false;
      unlessPoisoned(() => this.#pace.overlaps ||= !this.#stopper.signal.aborted && this.#executor.isOverlapping());
      this.#pump();
    }, LOOK_MS);
  }
}

/**
 * A line's number is known only once all before it have been counted, so nothing overtakes a part that has yet to be. And
 * a fault in the source comes after all that is before it.
 */
function isNextUnordered({ outcome, isUncounted }: Slot, index: number): boolean {
  if (outcome === undefined) return isUncounted;
  return index === 0 || !("done" in outcome) || outcome.problem === undefined;
}

function endsFlow(outcome: Report | Failure): boolean {
  return !("done" in outcome) || outcome.hasStopped || outcome.problem !== undefined;
}
