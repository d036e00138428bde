/** Running a piece of a `parallelFor` or a `parallelReduce`. */

import { copy } from "../memory/codec/mod.ts";
import { type AnyBody, isThenable } from "./context.ts";

export interface Range {
  readonly first: number;
  readonly step: number;
  /** How many indices there are, and how many in a chunk. */
  readonly count: number;
  readonly size: number;
  readonly data: unknown;
  readonly identity?: unknown;
}

export function boundsOf({ count, size }: Range, chunk: number): [from: number, to: number] {
  return [chunk * size, Math.min(count, (chunk + 1) * size)];
}

/** A plain loop, until a body returns a promise. */
export function visit(body: AnyBody, range: Range, from: number, to: number, isStopped: () => boolean): unknown {
  const { first, step, data } = range;
  for (let index = from; index < to && !isStopped(); index++) {
    const result = body(first + index * step, data);
    if (isThenable(result)) return visitAfter(result, index + 1);
  }

  async function visitAfter(pending: PromiseLike<unknown>, index: number): Promise<void> {
    for (await pending; index < to && !isStopped(); index++) await body(first + index * step, data);
  }
}

export function extend(body: AnyBody, { first, identity, data }: Range, from: number, to: number): unknown {
  return body(first + from, first + to, copy(identity), data);
}
