/** Sorting a typed array, by quicksort down to pieces that the runtime sorts. */

import { isShared } from "../memory/codec/mod.ts";
import { hasUsersBodies } from "../modules/registry.ts";
import { type AlgorithmOptions, checkCall } from "../owner/own_graph.ts";
import { invalid } from "../runtime/describe.ts";
import { nextTurn, warnOnce } from "../runtime/host.ts";
import { maxConcurrency, requiresThreads, wouldRerunProgram } from "../scheduler/pool.ts";
import { isInsideBody } from "../tasks/owner_works.ts";
import { parallelForEach } from "./for_each.ts";
import { LEAF_LENGTH, type Sortable, type SortPiece, sortPiece } from "./quicksort.ts";

/** Any typed array. */
export interface TypedArray extends ArrayBufferView {
  /** How many elements it has. */
  readonly length: number;
  /** Sorts it on one thread. */
  sort(): unknown;
}

/** How much is copied between two turns of the event loop. */
const COPY_BYTES = 2 ** 20;

/**
 * Sorts a typed array in place, as its own `sort()` would. One that is not in shared memory is copied there and back,
 * so leave it alone meanwhile. After an abort it has the same values, in no promised order.
 *
 * @example
 * ```ts
 * import { parallelSort } from "@millrace/flow";
 *
 * const numbers = Float64Array.of(3, NaN, -1);
 * await parallelSort(numbers);
 * console.log([...numbers]); // [-1, 3, NaN]
 * ```
 */
export async function parallelSort(array: TypedArray, options: AlgorithmOptions = {}): Promise<void> {
  checkCall("parallelSort", {}, options);
  const type = (array as { [Symbol.toStringTag]?: string } | null)?.[Symbol.toStringTag];
  if (!ArrayBuffer.isView(array) || type === "DataView") {
    throw invalid("run parallelSort", "its argument", "a typed array", array);
  }
  options.signal?.throwIfAborted();
  if (isInsideBody() || array.length <= LEAF_LENGTH) return void array.sort();

  const { buffer, byteOffset, byteLength, length } = array;
  const View = Reflect.get(globalThis, type!) as new (
    buffer: ArrayBufferLike,
    offset: number,
    length: number,
  ) => Sortable;
  const own = new View(buffer, byteOffset, length);
  const isUnprepared = maxConcurrency() > 1 && !hasUsersBodies && wouldRerunProgram();
  if (isUnprepared) {
    const problem =
      "parallelSort has no threads in a bundle without a threaded() body, as they would run the whole program";
    if (requiresThreads()) throw new Error(problem);
    warnOnce(`${problem}. Mark any function, or leave @millrace/flow out of the bundle`);
  }
  if (maxConcurrency() === 1 || isUnprepared) {
    return await parallelForEach<SortPiece>([{ values: own }], (piece, feeder) => sortPiece(piece, feeder), options);
  }
  if (isShared(buffer)) return await parallelForEach([{ values: own }], sortPiece, options);
  const [bytes, shared] = [
    new Uint8Array(buffer, byteOffset, byteLength),
    new Uint8Array(new SharedArrayBuffer(byteLength)),
  ];
  await copyInTurns(bytes, shared);
  await parallelForEach([{ values: new View(shared.buffer, 0, length) }], sortPiece, options);
  await copyInTurns(shared, bytes);
}

async function copyInTurns(from: Uint8Array, to: Uint8Array): Promise<void> {
  for (let start = 0; start < from.length; start += COPY_BYTES) {
    to.set(from.subarray(start, start + COPY_BYTES), start);
    await nextTurn();
  }
}
