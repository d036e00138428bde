/** How many units make a piece. These rules are the same wherever the piece runs. */

/** A piece should take about this long: far more than it costs to hand out, and less than anyone notices. */
export const PIECE_MS = 3;
/** A piece's input and its result each stay near this size. Larger ones would save little, and take fresh pages. */
export const PIECE_BYTES: number = 128 * 1024;
/** A piece's size must fit in a word. */
export const MAX_UNITS: number = 2 ** 30;

/**
 * A job whose caller awaits all of it gets longer pieces as it goes on: this share of its time so far, up to `mostMs`.
 * With few pieces, the code that hands them out never has to be compiled, which would cost a short program a fifth of
 * its time.
 */
const LONG = { share: 1 / 8, mostMs: 30 };

/** How long a piece of such a job should take, once each of its threads has worked for `busyMs`. */
export function longPieceMs(busyMs: number): number {
  return Math.max(PIECE_MS, Math.min(LONG.mostMs, LONG.share * busyMs));
}

/**
 * The size after `size`, given that `units` took `ms` and made `bytes`. It at most doubles, and shrinks at once. A
 * piece that was cut short is mostly fixed cost, so its time shrinks nothing.
 */
export function nextSize(size: number, units: number, ms: number, bytes: number, pieceMs: number = PIECE_MS): number {
  const byTime = Math.max(units * pieceMs / ms, ms < PIECE_MS / 2 && size < Infinity ? size : 1);
  return Math.floor(Math.max(1, Math.min(byTime, units * PIECE_BYTES / bytes, 2 * size, MAX_UNITS)));
}

/**
 * How many units a kernel claims next, after `last`. Claims start at one unit, in case the bodies are slower than
 * expected, and stop at an eighth of the piece, so that most of the rest can still be taken back.
 */
export function nextClaim(last: number, size: number): number {
  return last === 0 ? 1 : Math.min(4 * last, Math.ceil(size / 8));
}

/** A whole piece that would take over `mostMs` is cut to `cutMs`, but kept many times longer than its fixed cost. */
const WHOLE = { mostMs: 100, cutMs: 25, timesFixedCost: 30 };
/** Each round of whole pieces, one for each thread, is this many times as large as the last. */
export const WHOLE_GROWTH = 16;
/** Until a whole piece has taken this long, their times are mostly fixed costs and noise, and foretell nothing. */
export const WHOLE_EVIDENCE_MS = 20;

/**
 * The size of the piece at `from`, for a kernel that takes its piece whole, as a reduction does. Pieces grow to `most`
 * by position alone, so the grouping repeats. Only one that would keep other work waiting is cut by time: `eachMs` is
 * what a unit takes, or 0, and `leastMs` the quickest piece so far, which stands for a piece's fixed cost.
 */
export function wholeSize(threads: number, from: number, most: number, eachMs: number, leastMs: number): number {
  let size = 1;
  for (let roundEnd = threads; roundEnd <= from && size < most; roundEnd += threads * size) size *= WHOLE_GROWTH;
  size = Math.min(size, most, MAX_UNITS);
  const cutMs = Math.max(WHOLE.cutMs, WHOLE.timesFixedCost * leastMs);
  return size * eachMs > Math.max(WHOLE.mostMs, cutMs) ? Math.max(1, Math.floor(cutMs / eachMs)) : size;
}
