/** The kernels that execute the pieces of loops, reductions and scans. Any thread. */

import { type AnyBody, isThenable } from "../body/context.ts";
import { copy } from "../memory/codec/mod.ts";
import { Word } from "../memory/struct.ts";
import { threadedRef } from "../modules/registry.ts";
import { now } from "../runtime/host.ts";
import { asInteger } from "../runtime/integers.ts";
import { specialise } from "../runtime/specialise.ts";
import { isMain } from "../runtime/threads.ts";
import type { Kernel, Piece } from "../tasks/kernel.ts";

/** A loop's indices. It has `count` of them, in units of `grain`. */
export interface Range {
  readonly first: number;
  readonly step: number;
  readonly count: number;
  readonly grain: number;
  readonly data: unknown;
  /** Whether the body takes many units in one call. */
  readonly isWhole?: boolean;
}

export interface Reduction extends Range {
  readonly identity: unknown;
  /** Set for the first pass of a scan. */
  readonly isScan?: boolean;
}

/** The input for one piece of a scan's final pass. `prefix` is the sum of all before it. */
export interface ScanPiece {
  readonly first: number;
  readonly last: number;
  readonly prefix: unknown;
  readonly isLast: boolean;
}

export function unitsIn({ count, grain }: Range): number {
  return Math.ceil(count / grain);
}

/** Each thread's own: a copy of `sweep` for each body, into which the compiler can inline that. */
const sweeps = new WeakMap<AnyBody, typeof sweep>();

/** A piece has an input only if it is the rest of a unit that was begun: the index at which that goes on. */
export function loopKernel([body]: readonly AnyBody[], range: Range): Kernel {
  const { first, step, count, grain, data } = range;
  const visit = range.isWhole ? visitWhole : sweepFor(body);

  function execute(piece: Piece): Promise<void> | void {
    const paused: Paused = { promise: undefined };
    const mustStop = (index: number): boolean =>
      index % grain === 0 ? piece.mustYield() : piece.isContended() || piece.isCancelled();
    let index = (piece.input as { index: number } | undefined)?.index ?? piece.from * grain;
    let claimedTo = piece.from;
    for (let units = piece.claim(); units > 0; units = piece.mustYield() ? 0 : piece.claim()) {
      const end = Math.min(count, (claimedTo += units) * grain);
      do index = visit(body, range, asInteger(index), asInteger(end), piece.stops, piece.stopIndex, paused); while (
        index < end && paused.promise === undefined && !mustStop(index)
      );
      if (paused.promise !== undefined) return finishUnit(piece, index, paused.promise);
      if (index < end) break;
    }
    finishAt(piece, index);
  }

  /** The indices of one unit never overlap. */
  async function finishUnit(piece: Piece, index: number, promise: PromiseLike<unknown>): Promise<void> {
    for (await promise; index < count && index % grain !== 0 && !piece.isCancelled() && !piece.isContended(); index++) {
      piece.resumed();
      await body(first + index * step, data);
    }
    finishAt(piece, index);
  }

  function finishAt(piece: Piece, index: number): void {
    if (index % grain !== 0 && index < count) piece.add({ index }, Math.floor(index / grain), 1);
    piece.finish(Math.ceil(index / grain) - piece.from);
  }

  return { execute };
}

interface Paused {
  promise: PromiseLike<unknown> | undefined;
}

/**
 * Calls `body` from one index up to another, until it returns a promise or `stops[at]` is set. Returns the next index.
 */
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

const visitWhole: typeof sweep = (body, { first, data }, from, to, _stops, _at, paused) => {
  const result = body(first + from, first + to, data);
  if (isThenable(result)) paused.promise = result;
  return to;
};

/** Closures come and go, and a copy for each would cost more than it saves. */
function sweepFor(body: AnyBody): typeof sweep {
  if (isMain && threadedRef(body) === undefined) return sweep;
  const probe = (copy: typeof sweep): number => copy(body, {} as Range, 0, 0, Word.at, 0, { promise: undefined });
  if (!sweeps.has(body)) sweeps.set(body, specialise(sweep, probe));
  return sweeps.get(body)!;
}

/** A piece's result has a value for each call of the body: one for a whole piece, and otherwise one for each unit. */
export function reduceKernel([body]: readonly AnyBody[], range: Reduction): Kernel {
  const { first, count, grain, identity, data } = range;
  return {
    execute(piece: Piece): unknown {
      const values: unknown[] = [];
      let [to, startedAt] = [piece.from, 0];
      while (to === piece.from || (!range.isWhole && !isThenable(values.at(-1)) && !piece.mustYield())) {
        const units = range.isWhole ? piece.size : piece.claim(1);
        if (units === 0) break;
        const [start, end] = [asInteger(first + to * grain), asInteger(first + Math.min(count, (to += units) * grain))];
        const sum = copy(identity);
        if (range.isWhole) startedAt = now();
        values.push(range.isScan ? body(start, end, sum, false, data) : body(start, end, sum, data));
      }
      const ending = { isLast: false, bytes: 0, leastUnits: 1, bodyMs: now() - startedAt };
      piece.finish(to - piece.from, range.isWhole ? ending : undefined);
      const last = values.at(-1);
      return isThenable(last) ? Promise.resolve(last).then((value) => values.with(-1, value)) : values;
    },
  };
}

/** Only the last piece has a result: the total, in an array. */
export function scanKernel([body]: readonly AnyBody[], { data }: { readonly data: unknown }): Kernel {
  return {
    execute({ input }: Piece): unknown {
      const { first, last, prefix, isLast } = input as ScanPiece;
      const sum = body(asInteger(first), asInteger(last), prefix, true, data);
      const resultOf = (sum: unknown): unknown => isLast ? [sum] : undefined;
      return isThenable(sum) ? Promise.resolve(sum).then(resultOf) : resultOf(sum);
    },
  };
}
