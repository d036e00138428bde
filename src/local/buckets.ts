/** One typed array for each thread that asks, in shared memory. Its own thread writes it, and any may read it. */

import { read } from "../memory/values.ts";
import { checkFunction, checkInteger, invalid } from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";
import type { ModuleMeta } from "../modules/records.ts";
import { define } from "../modules/registry.ts";
import type { Recipe } from "./cells.ts";
import { checkCount, Registration } from "./directory.ts";
import { PerThread } from "./per_thread.ts";

/** Padding on each side of a bucket against false sharing: two cache lines, since processors fetch them in pairs. */
const PADDING_BYTES = 128;

const TypedArray = Object.getPrototypeOf(Int8Array);

/** The constructor of a typed array, such as `Float64Array`. */
export interface BucketType<Bucket> {
  /** The size of one element. */
  readonly BYTES_PER_ELEMENT: number;
  /** Gives the bucket's type. */
  readonly prototype: Bucket;
}

/** Options of {@linkcode threadBuckets}. */
export interface ThreadBucketsOptions {
  /** How many threads, the owner included, may have a bucket. One more is an error. Default: any number. */
  count?: number;
}

/** A typed array for each thread that asks for one. They can be read while bodies run, and survive their threads. */
export interface ThreadBuckets<Bucket> {
  /** This thread's bucket, zeroed on first use. */
  local(): Bucket;
  /** The buckets themselves, not copies. */
  values(): Bucket[];
  /** Folds the buckets, starting from the first, so `fold` should return a new array. With none, it gives zeros. */
  combine(fold: (a: Bucket, b: Bucket) => Bucket): Bucket;
  /** Sets every bucket to zero. Each stays with its thread. */
  clear(): void;
}

type ViewConstructor<Bucket> = new (buffer: ArrayBufferLike, byteOffset: number, length: number) => Bucket;

/** A separate set of {@linkcode ThreadBuckets}, for one job. It travels in `data` or in a message. */
export interface ThreadBucketsInstance<Bucket> extends ThreadBuckets<Bucket>, AsyncDisposable {
  /** Frees it. Later use is an error, but arrays that it has given out stay as they are. */
  close(): Promise<void>;
}

/** What {@linkcode threadBuckets} defines. */
export interface ThreadBucketsDefinition<Bucket> extends ThreadBuckets<Bucket> {
  /** A new set of buckets, by default of the definition's length. */
  instance(length?: number): ThreadBucketsInstance<Bucket>;
}

export class Buckets<Bucket extends ArrayBufferView> extends PerThread<Bucket>
  implements ThreadBucketsInstance<Bucket> {
  instance(length?: number): Buckets<Bucket> {
    if (length !== undefined) checkInteger("make an instance of thread buckets", "length", length, 1);
    return new Buckets(this.openInstance(length), this.recipe);
  }

  values(): Bucket[] {
    return this.withRegistrations((all) =>
      all.map((registration) => Registration.bucket[registration])
        .filter((message) => message !== 0).map(read) as Bucket[]
    );
  }

  combine(fold: (a: Bucket, b: Bucket) => Bucket): Bucket {
    checkFunction("combine thread buckets", "its argument", fold);
    const buckets = this.values();
    return buckets.length === 0 ? this.make() : buckets.reduce((a, b) => fold(a, b));
  }

  clear(): void {
    for (const { buffer } of this.values()) new Uint8Array(buffer).fill(0);
  }
}

function newBucket<Bucket>(type: BucketType<Bucket>, length: number): Bucket {
  const Memory = typeof SharedArrayBuffer === "function" ? SharedArrayBuffer : ArrayBuffer;
  const buffer = new Memory(length * type.BYTES_PER_ELEMENT + 2 * PADDING_BYTES);
  return new (type as unknown as ViewConstructor<Bucket>)(buffer, PADDING_BYTES, length);
}

/**
 * Defines a typed array for each thread, in shared memory and on cache lines of its own, so that threads count without
 * atomics and without slowing one another. Call it unconditionally at the top level of a module.
 *
 * @example
 * ```ts
 * import { threadBuckets } from "@millrace/flow";
 *
 * const histogram = threadBuckets(import.meta, Float64Array, 256);
 * histogram.local()[65]++; // in any body, on any thread
 * console.log(histogram.combine((a, b) => a.map((count, bin) => count + b[bin]))[65]);
 * ```
 */
export function threadBuckets<Bucket extends ArrayBufferView>(
  meta: ModuleMeta,
  type: BucketType<Bucket>,
  length: number,
  options: ThreadBucketsOptions = {},
): ThreadBucketsDefinition<Bucket> {
  const action = "define thread buckets";
  checkOptions(action, options, ["count"]);
  if (!(type?.prototype instanceof TypedArray)) throw invalid(action, "their type", "a typed array class", type);
  checkInteger(action, "length", length, 1);
  const make = (own: unknown = length): Bucket => newBucket(type, own as number);
  const recipe = { count: checkCount(action, options.count), make, isShared: true } as Recipe<Bucket>;
  const buckets = new Buckets(0, recipe);
  recipe.ref = define("threadBuckets", threadBuckets, meta, type, buckets);
  return buckets;
}
