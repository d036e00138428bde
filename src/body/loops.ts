/** Running a piece of a `parallelFor` or a `parallelReduce`. */

import { Job } from "../engine/jobs.ts";
import { GraphRecord } from "../engine/records.ts";
import { copy } from "../memory/codec/mod.ts";
import type { Address } from "../memory/struct.ts";
import { isLate } from "./clock.ts";
import { type AnyBody, type Attempt, isThenable, type Site } from "./context.ts";

/** A loop's `data`. It has `count` indices, in units of `grain`. */
export interface Range {
  readonly first: number;
  readonly step: number;
  readonly count: number;
  readonly grain: number;
  readonly data: unknown;
  readonly identity?: unknown;
  /** For a reduction: whether its body takes all the units of a piece at once. */
  readonly isWhole?: boolean;
}

/** The results of a reduction's units from `from` up to `to`, in order. */
export type Partials<T> = [from: number, to: number, values: T[]];

export function visitPiece(body: AnyBody, unit: unknown, { data, job, site }: Attempt): unknown {
  const range = data as Range;
  const { grain } = range;
  const from = unit as number * grain;
  return visit(body, range, from, Math.min(range.count, from + Job.units[job] * grain), (index) => {
    if (index === from || !mustEnd(job, site)) return false;
    if (site.closed || GraphRecord.cancelled[site.graph] === 1) return true;
    if (index % grain !== 0) return false;
    Job.units[job] = (index - from) / grain;
    return true;
  });
}

export function reducePiece(body: AnyBody, unit: unknown, { data, job, site }: Attempt): unknown {
  const { first, count, grain, identity, isWhole, data: usersData } = data as Range;
  const from = unit as number;
  const stride = isWhole ? Job.units[job] : 1;
  const values: unknown[] = [];
  let to = from;
  do {
    values.push(body(first + to * grain, first + Math.min(count, (to += stride) * grain), copy(identity), usersData));
  } while (to < from + Job.units[job] && !isThenable(values.at(-1)) && !mustEnd(job, site));
  Job.units[job] = to - from;
  const last = values.at(-1);
  return isThenable(last) ? last.then((value) => [from, to, values.with(-1, value)]) : [from, to, values];
}

/** A plain loop, until a body returns a promise. */
export function visit(
  body: AnyBody,
  range: Range,
  from: number,
  to: number,
  endsAt: (index: number) => boolean,
): unknown {
  const { first, step, data } = range;
  for (let index = from; index < to && !endsAt(index); index++) {
    const result = body(first + index * step, data);
    if (isThenable(result)) return visitAfter(result, index + 1);
  }

  async function visitAfter(pending: PromiseLike<unknown>, index: number): Promise<void> {
    for (await pending; index < to && !endsAt(index); index++) await body(first + index * step, data);
  }
}

function mustEnd(job: Address, site: Site): boolean {
  return Job.isCut[job] === 1 || isLate(site.deadline);
}
