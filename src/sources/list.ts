/**
 * Items that travel together. One that could change is copied as it is added, so that a source or a body which reuses
 * an object cannot tell that its items did not travel alone.
 */

import { type Attachment, decode, encode, type Encoded, sizeOf } from "../memory/codec/mod.ts";
import { type Region, regionOf } from "../runtime/bytes.ts";

/** A list is full at this size. Longer ones would save little, and take fresh pages. */
export const LIST_BYTES: number = 128 * 1024;
const BYTES_PER_VALUE = 8;

export interface List {
  readonly kind: "list";
  /** Each item itself, or for one that is in `bytes`, its attachments. */
  readonly values: readonly unknown[] | Float64Array | Int32Array;
  /** Where in `bytes` each item's copy ends. An item that has none there ends where the one before it does. */
  readonly ends?: readonly number[];
  readonly bytes?: ArrayBuffer;
  /** Each item's origin, or that of the first if they follow one another. */
  readonly origins: readonly number[] | number;
  /** Why the source could not be read beyond these items. */
  readonly problem?: string;
}

export class ListWriter {
  /** About how much memory the items take. */
  byteLength = 0;
  #values: unknown[] = [];
  #ends: number[] | undefined;
  #origins: number[] = [];
  #region: Region | undefined;
  readonly #copies: boolean;
  readonly #keepsOrigins: boolean;

  constructor(copies: boolean, keepsOrigins: boolean) {
    this.#copies = copies;
    this.#keepsOrigins = keepsOrigins;
  }

  get count(): number {
    return this.#values.length;
  }

  /** If the list `leavesWhenFull`, a view that fills it is not copied an extra time. Throws what copying does. */
  add(value: unknown, origin: number, leavesWhenFull: boolean): void {
    const isView = ArrayBuffer.isView(value);
    const bytes = typeof value === "string" ? value.length : isView ? value.byteLength : 0;
    if (this.#copies && !isConstant(value) && !(isView && leavesWhenFull && bytes >= LIST_BYTES)) {
      return this.addEncoded(encode(value), origin);
    }
    this.#ends?.push(this.#ends.at(-1)!);
    this.#push(value, origin, bytes);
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
    const origins = this.#keepsOrigins ? this.#origins : 0;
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
    const { origins } = this.list;
    return typeof origins === "number" ? origins + index : origins[index];
  }

  restFrom(index: number): List {
    return sliceList(this.list, index, this.count);
  }
}

export function sliceList({ values, ends, bytes, origins, problem }: List, from: number, to: number): List {
  const start = ends === undefined || from === 0 ? 0 : aligned(ends[from - 1]);
  return {
    kind: "list",
    values: values.slice(from, to),
    ends: ends?.slice(from, to).map((end) => Math.max(0, end - start)),
    bytes: bytes?.slice(start, ends![to - 1]),
    origins: typeof origins === "number" ? origins + from : origins.slice(from, to),
    problem: to === values.length ? problem : undefined,
  };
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
