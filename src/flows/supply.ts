/** Reading a segment's items into parts, and adding those to its task group as far as that wants them. */

import { storeError } from "../body/errors.ts";
import { MAX_BATCH } from "../engine/sizing.ts";
import { unlessPoisoned } from "../memory/lock.ts";
import { afterTurn, foregroundTimeout } from "../runtime/host.ts";
import { maxConcurrency } from "../scheduler/pool.ts";
import { type Cursor, END, type Failure, PENDING, type SourceCursor } from "../sources/cursor.ts";
import { ListWriter } from "../sources/list.ts";
import { hasLines, type Part, unitsOfPart } from "../sources/parts.ts";
import { blame } from "../tasks/failures.ts";
import type { TaskGroup } from "../tasks/group.ts";
import { isInsideBody } from "../tasks/owner_works.ts";
import { PIECE_BYTES } from "../tasks/sizing.ts";
import { addLocation } from "./locations.ts";
import { Action, type SegmentInput, type SegmentPlan } from "./reports.ts";

export class Supply {
  /** Set once nothing more is to be read: `END`, or what the items have failed with. */
  end: typeof END | Failure | undefined;
  readonly #upstream: Cursor;
  readonly #group: TaskGroup;
  readonly #carves: boolean;
  readonly #mostPerList: number;
  /** A view of this size fills a list, which is then copied at once, so it need not be copied into that first. */
  readonly #directBytes: number;
  readonly #source: SourceCursor;
  readonly #list: ListWriter;
  /** The upstream's progress when the last part was added. */
  #addedTo = 0;
  #cancelFlush: (() => void) | undefined;
  readonly #onFlush: () => void;

  /** `onFlush` is called after a part has been added outside `fill`. */
  constructor(upstream: Cursor, source: SourceCursor, group: TaskGroup, plan: SegmentPlan, onFlush: () => void) {
    this.#upstream = upstream;
    this.#group = group;
    this.#carves = group.copies && !plan.isSingle && maxConcurrency() > 1;
    // Inside a body, `parallelForEach` is a plain loop.
    this.#mostPerList = plan.steps[0].action === Action.feed && isInsideBody() ? 1 : MAX_BATCH;
    this.#directBytes = plan.isSingle ? Infinity : PIECE_BYTES;
    this.#source = source;
    this.#list = new ListWriter(group.copies, plan.keepsOrigins);
    this.#onFlush = onFlush;
  }

  get progress(): number {
    if (!this.#group.isIdle) return this.#group.progress;
    return this.#list.count > 0 ? this.#addedTo : this.#upstream.progress;
  }

  fill(): void {
    try {
      while (this.end === undefined && (this.#list.count > 0 || this.#group.wantsInput) && this.#read());
    } catch (error) {
      this.end ??= { error };
    }
    if (this.end === undefined) return;
    this.#flush();
    this.#group.end();
  }

  close(): void {
    this.end ??= END;
    this.#cancelFlush?.();
    this.#upstream.close();
  }

  /** Reads one part. False if the rest of it is not there yet. */
  #read(): boolean {
    const [upstream, group, list] = [this.#upstream, this.#group, this.#list];
    const before = upstream.progress;
    const part = this.#carves ? upstream.carve?.(group.listLength) : undefined;
    if (part !== undefined) {
      this.#flush(before);
      // A line's number is known only once all before it have been counted.
      if (hasLines(part)) group.keepOrder();
      this.#add(part, part.kind === "raw" ? part.bytes.length : 0, upstream.progress);
      return true;
    }
    const most = group.gatherMs > 0 ? this.#mostPerList : Math.min(group.listLength, this.#mostPerList);
    while (list.count < most && list.byteLength < PIECE_BYTES) {
      const item = upstream.poll();
      if (item === PENDING) return this.#flushSoon();
      if (item === END) this.end = END;
      if (item === END) return false;
      try {
        list.add(item, upstream.origin, this.#directBytes);
      } catch (error) {
        const explained = storeError("send an item to a threaded step", error);
        if (explained !== error) blame(explained as Error, group.plan);
        addLocation(explained, this.#source, upstream.origin);
        throw explained;
      }
    }
    this.#flush();
    return true;
  }

  /** An item waits for company only while the group has other work, and only until the event loop turns. */
  #flushSoon(): false {
    const { gatherMs, isIdle } = this.#group;
    if (isIdle && gatherMs === 0) this.#flush();
    if (this.#list.count === 0 || this.#cancelFlush !== undefined) return false;
    let isCancelled = false;
    const flush = (): void => {
      if (isCancelled) return;
      unlessPoisoned(() => this.#flush());
      this.#onFlush();
    };
    const clearTimer = gatherMs > 0 ? foregroundTimeout(flush, Math.ceil(gatherMs)) : void afterTurn(flush);
    this.#cancelFlush = () => (isCancelled = true, clearTimer?.());
    return false;
  }

  #flush(progress: number = this.#upstream.progress): void {
    const { count, byteLength } = this.#list;
    this.#cancelFlush?.();
    this.#cancelFlush = undefined;
    if (count > 0) this.#add(this.#list.seal(), byteLength, progress);
  }

  #add(part: Part, bytes: number, progress: number): void {
    const units = unitsOfPart(part);
    const weight = units === Infinity ? 1 : (progress - this.#addedTo) / units;
    this.#addedTo = progress;
    this.#group.add({ part, base: this.#group.nextUnit } satisfies SegmentInput, units, bytes, weight);
  }
}
