/** One typed array for each thread that asks, in shared memory. Its own thread writes it, and any thread may read it. */

import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import { Share } from "../memory/heap.ts";
import { locked } from "../memory/lock.ts";
import { onAttach } from "../memory/struct.ts";
import { prepare, read, store } from "../memory/values.ts";
import { checkFunction, checkInteger, invalid } from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";
import type { ModuleMeta } from "../scheduler/modules.ts";
import { pool, startPool } from "../scheduler/pool.ts";
import { type CodeRef, define } from "../scheduler/registry.ts";
import { isMain } from "../scheduler/seat.ts";
import { checkCount, register, Registration, registrationsOf, unregister } from "./directory.ts";

/** Kept clear on both sides of a bucket: two cache lines, since processors fetch them in pairs. */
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

class Buckets<Bucket extends ArrayBufferView> implements ThreadBuckets<Bucket> {
  #own: Bucket | undefined;
  readonly #ref: CodeRef;
  readonly #type: BucketType<Bucket>;
  readonly #length: number;
  readonly #count: number;

  constructor(meta: ModuleMeta, type: BucketType<Bucket>, length: number, options: ThreadBucketsOptions) {
    const action = "define thread buckets";
    checkOptions(action, options, ["count"]);
    if (!(type?.prototype instanceof TypedArray)) throw invalid(action, "their type", "a typed array class", type);
    this.#type = type;
    this.#length = checkInteger(action, "length", length, 1);
    this.#count = checkCount(action, options.count);
    this.#ref = define("threadBuckets", threadBuckets, meta, type, this);
    onAttach(() => this.#own = undefined);
  }

  local(): Bucket {
    return this.#own ?? this.#claim();
  }

  values(): Bucket[] {
    if (isMain && pool === undefined) return [];
    if (typeof SharedArrayBuffer !== "function") return this.#own ? [this.#own] : [];
    const messages = locked(() => registrationsOf(this.#ref).map((registration) => Registration.bucket[registration]));
    return messages.filter((message) => message !== 0).map(read) as Bucket[];
  }

  combine(fold: (a: Bucket, b: Bucket) => Bucket): Bucket {
    checkFunction("combine thread buckets", "its argument", fold);
    const buckets = this.values();
    return buckets.length === 0 ? this.#allocate() : buckets.reduce((a, b) => fold(a, b));
  }

  clear(): void {
    for (const { buffer } of this.values()) new Uint8Array(buffer).fill(0);
  }

  #allocate(): Bucket {
    const Memory = typeof SharedArrayBuffer === "function" ? SharedArrayBuffer : ArrayBuffer;
    const buffer = new Memory(this.#length * this.#type.BYTES_PER_ELEMENT + 2 * PADDING_BYTES);
    return new (this.#type as unknown as ViewConstructor<Bucket>)(buffer, PADDING_BYTES, this.#length);
  }

  /** The directory's message keeps the buffer known to every thread, also after this one has died. */
  #claim(): Bucket {
    if (isMain) startPool();
    const bucket = this.#allocate();
    const registration = locked(() => register(this.#ref, this.#count));
    enterLibrary();
    try {
      const message = store(bucket, prepare(bucket, true), Share.engine);
      locked(() => Registration.bucket[registration] = message);
    } catch (error) {
      locked(() => unregister(registration));
      throw error;
    } finally {
      leaveLibrary();
    }
    return this.#own = bucket;
  }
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
): ThreadBuckets<Bucket> {
  return new Buckets(meta, type, length, options);
}
