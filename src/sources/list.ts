/**
 * Items that travel together. One that could change is copied as it is added, so that a source or a body which reuses
 * an object cannot tell that its items did not travel alone.
 */

import { type Attachment, decode, encode, type Encoded, sizeOf } from "../memory/codec/mod.ts";
import { type Region, regionOf } from "../runtime/bytes.ts";
import { estimateBytes, ownBytesOf } from "./estimate.ts";

const BYTES_PER_VALUE = 8;

export interface List {
  readonly kind: "list";
  /** Each item itself, or for one that is in `bytes`, its attachments. */
  readonly values: readonly unknown[] | Float64Array | Int32Array;
  /** Where in `bytes` each item's copy ends. An item that has none there ends where the one before it does. */
  readonly ends?: readonly number[];
  readonly bytes?: ArrayBuffer;
  /** Each item's origin, if they are kept. */
  readonly origins?: readonly number[];
}

export class ListWriter {
  /** About how much memory the items take. */
  byteLength = 0;
  #values: unknown[] = [];
  #ends: number[] | undefined;
  #origins: number[] = [];
  #region: Region | undefined;
  readonly #counted: WeakSet<object> | undefined;
  readonly #copies: boolean;
  readonly #keepsOrigins: boolean;

  /** `counted` is for `estimateBytes`, where items go by reference. */
  constructor(copies: boolean, keepsOrigins: boolean, counted?: WeakSet<object>) {
    this.#copies = copies;
    this.#counted = copies ? undefined : counted ?? new WeakSet();
    this.#keepsOrigins = keepsOrigins;
  }

  get count(): number {
    return this.#values.length;
  }

  /** A view of `directBytes` or more is not copied here, as the list is about to be. Throws what copying does. */
  add(value: unknown, origin: number, directBytes: number = Infinity): void {
    const isDirect = isConstant(value) || (ArrayBuffer.isView(value) && value.byteLength >= directBytes);
    if (this.#copies && !isDirect) return this.addEncoded(encode(value), origin);
    this.#ends?.push(this.#ends.at(-1)!);
    this.#push(value, origin, this.#counted ? estimateBytes(value, this.#counted) : ownBytesOf(value));
  }

  addEncoded(encoded: Encoded, origin: number): void {
    const start = aligned(this.#ends?.at(-1) ?? 0);
    const end = start + encoded.byteLength;
    encoded.writeTo(this.#regionOf(end), start);
    (this.#ends ??= this.#values.map(() => 0)).push(end);
    this.#push(encoded.attachments.length === 0 ? undefined : [...encoded.attachments], origin, sizeOf(encoded));
  }

  /** Returns the list, and starts the next. */
  seal(): List {
    const ends = this.#ends;
    const bytes = ends && this.#region!.bytes.buffer.slice(0, ends.at(-1)) as ArrayBuffer;
    const origins = this.#keepsOrigins ? this.#origins : undefined;
    const values = this.#copies && this.count > 1 ? packed(this.#values) : this.#values;
    const list: List = { kind: "list", values, ends, bytes, origins };
    this.#values = [];
    this.#origins = [];
    this.#ends = undefined;
    this.byteLength = 0;
    return list;
  }

  #push(value: unknown, origin: number, bytes: number): void {
    this.#values.push(value);
    if (this.#keepsOrigins) this.#origins.push(origin);
    this.byteLength += BYTES_PER_VALUE + bytes;
  }

  #regionOf(bytes: number): Region {
    const old = this.#region;
    if (old !== undefined && old.bytes.length >= bytes) return old;
    this.#region = regionOf(new ArrayBuffer(aligned(Math.max(bytes, 4 * (old?.bytes.length ?? 256)))));
    if (old !== undefined) this.#region.bytes.set(old.bytes);
    return this.#region;
  }
}

export class ListReader {
  readonly list: List;
  readonly count: number;
  readonly #region: Region | undefined;

  constructor(list: List) {
    this.list = list;
    this.count = list.values.length;
    this.#region = list.bytes && regionOf(list.bytes);
  }

  itemAt(index: number): unknown {
    const { values, ends } = this.list;
    if (ends === undefined) return values[index];
    const start = aligned(index === 0 ? 0 : ends[index - 1]);
    if (ends[index] <= start) return values[index];
    return decode(this.#region!, start, ends[index] - start, values[index] as Attachment[] | undefined);
  }

  originAt(index: number): number {
    return this.list.origins?.[index] ?? 0;
  }
}

/** Integers are kept apart, as a body that is given them as floats is compiled for floats, and runs slower. */
function packed(values: unknown[]): List["values"] {
  if (!values.every((value) => typeof value === "number")) return values;
  return values.every((value) => Object.is(value | 0, value)) ? new Int32Array(values) : new Float64Array(values);
}

function isConstant(value: unknown): boolean {
  return typeof value === "object" ? value === null : typeof value !== "function" && typeof value !== "symbol";
}

function aligned(bytes: number): number {
  return Math.ceil(bytes / 8) * 8;
}
