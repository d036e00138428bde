/** Running a piece of a loop. */

import { Job } from "../engine/jobs.ts";
import { Loop } from "../engine/kinds/loop.ts";
import { GraphRecord } from "../engine/records.ts";
import { copy } from "../memory/codec/mod.ts";
import type { Address } from "../memory/struct.ts";
import { read } from "../memory/values.ts";
import { specialise } from "../runtime/specialise.ts";
import { isMain } from "../runtime/threads.ts";
import { isLate } from "./clock.ts";
import { type AnyBody, type Attempt, isThenable, type NodeView } from "./context.ts";

/** What a loop's threads are told. It has `count` indices, in units of `grain`. */
export interface Range {
  readonly first: number;
  readonly step: number;
  readonly count: number;
  readonly grain: number;
  readonly data: unknown;
  /** A closure. Its node has none of its own, as it serves one after another. */
  readonly body?: AnyBody;
  /** Whether the body takes a stretch of indices at once: as many units as it is given, or for a reduction, a piece. */
  readonly isWhole?: boolean;
  readonly identity?: unknown;
  /** For a scan: what each unit starts from in the final pass, or an empty list before that is known. */
  readonly prefixes?: readonly unknown[];
}

/** The results of a reduction's units from `from` up to `to`, in order. */
export type Partials<T> = [from: number, to: number, values: T[]];

/** A thread claims one unit of its piece, and each time this many times more, so that others can take over the rest. */
const GROWTH = 4;
/** The count goes below 0 by what is claimed in vain, and must not wrap. */
const MOST_CLAIMED = 2 ** 28;

/** Each thread's own: a site's `state` is the range of its loop, and each body has a copy of `sweep`. */
interface Known {
  readonly serial: number;
  readonly range: Range;
}
const sweeps = new WeakMap<AnyBody, typeof sweep>();
const ownersStop = new Int32Array(1);

function rangeAt(view: NodeView): Range {
  const serial = Loop.serial[view.node];
  if ((view.state as Known | undefined)?.serial !== serial) view.state = { serial, range: read(Loop.range[view.node]) };
  return (view.state as Known).range;
}

/** How many of the next `wanted` units are this thread's. */
function claim(job: Address, wanted: number): number {
  return Math.max(0, Math.min(wanted, Atomics.sub(Job.unclaimed, job, wanted)));
}

export function visitPiece(threadedBody: AnyBody, unit: unknown, { job, view }: Attempt): unknown {
  const range = rangeAt(view);
  const { count, grain, body = threadedBody } = range;
  const start = unit as number * grain;
  const finishAt = (index: number): void => void (Job.units[job] = Math.ceil((index - start) / grain));
  const isCancelled = (): boolean => view.closed || GraphRecord.cancelled[view.graph] === 1;
  const visit = range.isWhole ? visitWhole : isMain ? sweepOnOwner(job, view) : sweepFor(body);
  const paused: Paused = { promise: undefined };
  let index = start;
  for (let units = 1; units > 0; units = mustEnd(job, view) ? 0 : claim(job, Math.min(GROWTH * units, MOST_CLAIMED))) {
    const end = Math.min(count, index + units * grain);
    // It stops early only at the end of a unit.
    do index = visit(body, range, small(index), small(end), Job.isPreempted, job, paused); while (
      index < end && paused.promise === undefined && (index % grain !== 0 || !mustEnd(job, view)) && !isCancelled()
    );
    if (paused.promise !== undefined) return finishUnit(paused.promise);
    if (index < end) break;
  }
  finishAt(index);

  async function finishUnit(promise: PromiseLike<unknown>): Promise<void> {
    const { first, step, data } = range;
    finishAt(index);
    for (await promise; index < count && index % grain !== 0 && !isCancelled(); index++) {
      await body(first + index * step, data);
    }
  }
}

interface Paused {
  promise: PromiseLike<unknown> | undefined;
}

/** Calls `body` from one index up to another, until it returns a promise or `stops[at]` is set. Returns the next index. */
function sweep(
  body: AnyBody,
  { first, step, data }: Range,
  from: number,
  to: number,
  stops: Int32Array,
  at: number,
  paused: Paused,
): number {
  if (from === to) return to;
  // Short of the last value, as that may have been rounded up.
  const limit = first + (to - 1) * step - Math.floor(step / 2);
  // With a second counter, Bun's compiler would keep one body's arithmetic from overlapping with the next's.
  for (let value = first + from * step;; value += step) {
    const result = body(value, data) as PromiseLike<unknown>;
    if (typeof result === "object" && result !== null && typeof result.then === "function") paused.promise = result;
    else if (value < limit && stops[at] === 0) continue;
    return Math.round((value - first) / step) + 1;
  }
}

/** The owner cannot count on a patrol to stop it, so it looks after each index. */
function sweepOnOwner(job: Address, view: NodeView): typeof sweep {
  return (body, range, from, to, _stops, _at, paused) => {
    const timed = (value: unknown, data: unknown): unknown => {
      const result = body(value, data);
      ownersStop[0] = +mustEnd(job, view);
      return result;
    };
    return sweep(timed, range, from, to, ownersStop, 0, paused);
  };
}

const visitWhole: typeof sweep = (body, { first, data }, from, to, _stops, _at, paused) => {
  const result = body(first + from, first + to, data);
  if (isThenable(result)) paused.promise = result;
  return to;
};

function sweepFor(body: AnyBody): typeof sweep {
  const probe = (copy: typeof sweep): number =>
    copy(body, {} as Range, 0, 0, Job.isPreempted, 0, { promise: undefined });
  if (!sweeps.has(body)) sweeps.set(body, specialise(sweep, probe));
  return sweeps.get(body)!;
}

/** A number that has been a float would make every index one. */
function small(number: number): number {
  return (number | 0) === number ? number | 0 : number;
}

export function reducePiece(threadedBody: AnyBody, unit: unknown, { job, view }: Attempt): unknown {
  const range = rangeAt(view);
  const from = unit as number;
  const stride = range.isWhole ? Job.units[job] : 1;
  const values: unknown[] = [];
  let to = from;
  do values.push(reduceUnits(range.body ?? threadedBody, range, to, to += stride)); while (
    !isThenable(values.at(-1)) && !mustEnd(job, view) && claim(job, 1) > 0
  );
  Job.units[job] = to - from;
  const last = values.at(-1);
  return isThenable(last) ? last.then((value) => [from, to, values.with(-1, value)]) : [from, to, values];
}

/** One call of a reduction's body, or a scan's. */
export function reduceUnits(body: AnyBody, range: Range, from: number, to: number): unknown {
  const { first, count, grain, identity, prefixes, data } = range;
  const [start, end] = [small(first + from * grain), small(first + Math.min(count, to * grain))];
  if (prefixes === undefined) return body(start, end, copy(identity), data);
  return body(start, end, copy(from < prefixes.length ? prefixes[from] : identity), from < prefixes.length, data);
}

function mustEnd(job: Address, view: NodeView): boolean {
  return Job.isPreempted[job] === 1 || isLate(view.deadline);
}
