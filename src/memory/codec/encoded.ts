/**
 * Messages that have been measured and wait to be written out.
 *
 * @module
 */

import { isAscii, type Region, regionOf, writeAscii, writeBytes, writeUtf16 } from "../../runtime/bytes.ts";
import { type Attachment, LONG_BLOB, Tag, wordsInBlob } from "./format.ts";

/**
 * A value encoded into this thread's private scratch space. Valid until the thread's next encode.
 *
 * Long blobs are not in the scratch space: this object refers to them, and `writeTo` copies them. So
 * write it out before user code can change them. It may be written more than once.
 */
export interface Encoded {
  /** A multiple of 4. */
  readonly byteLength: number;
  /** Each one met, once. The bytes refer to them by index. */
  readonly attachments: readonly Attachment[];
  /** Whether it needs version 2 of the format. */
  readonly isExtended?: boolean;
  /** Writes all `byteLength` bytes at `byteOffset`, a multiple of 8. Runs no user code. */
  writeTo(region: Region, byteOffset: number): void;
}

/** A long blob (the bytes of a string or buffer) that was left out of the scratch space, to be copied only once. */
export interface DeferredBlob {
  /** The word of the scratch space before which it belongs. */
  readonly position: number;
  /** The word of the scratch space that holds its token. */
  readonly token: number;
  source: string | Uint8Array;
  length: number;
  bytesPerElement: number;
}

export const NONE: readonly never[] = Object.freeze([]);

/** Above this many words, `set` beats a loop, even with the `subarray` that it needs. */
const MAX_LOOPED_WORDS = 64;

/** The general form of a message: words in the scratch space, with long blobs to be spliced in. */
export class ScratchMessage implements Encoded {
  isExtended = false;
  readonly byteLength: number;
  readonly attachments: readonly Attachment[];
  readonly #scratch: Int32Array;
  readonly #scratchWords: number;
  readonly #blobs: readonly DeferredBlob[] | undefined;

  constructor(
    byteLength: number,
    attachments: readonly Attachment[],
    scratch: Int32Array,
    scratchWords: number,
    blobs: readonly DeferredBlob[] | undefined,
  ) {
    this.byteLength = byteLength;
    this.attachments = attachments;
    this.#scratch = scratch;
    this.#scratchWords = scratchWords;
    this.#blobs = blobs;
  }

  writeTo(region: Region, byteOffset: number): void {
    let at = byteOffset >>> 2;
    let from = 0;
    if (this.#blobs !== undefined) {
      for (const { position, source, length, bytesPerElement } of this.#blobs) {
        at = copyWords(this.#scratch, from, position, region.words, at);
        at = writeBlob(region, at, source, length, bytesPerElement);
        from = position;
      }
    }
    copyWords(this.#scratch, from, this.#scratchWords, region.words, at);
  }
}

/** A message that is one string, with a length that fits in a token. It needs no scratch space. */
export class StringMessage implements Encoded {
  readonly byteLength: number;
  readonly attachments: readonly Attachment[] = NONE;
  readonly #text: string;
  readonly #bytesPerUnit: number;

  constructor(text: string) {
    this.#text = text;
    this.#bytesPerUnit = isAscii(text) ? 1 : 2;
    this.byteLength = ((text.length < LONG_BLOB ? 1 : 2) + wordsInBlob(text.length, this.#bytesPerUnit)) * 4;
  }

  writeTo(region: Region, byteOffset: number): void {
    const { length } = this.#text;
    let at = byteOffset >>> 2;
    region.words[at++] = (this.#bytesPerUnit === 1 ? Tag.LATIN1 : Tag.UTF16) | length << 8;
    if (length >= LONG_BLOB) region.words[at++] = 0;
    writeBlob(region, at, this.#text, length, this.#bytesPerUnit);
  }
}

/** The size of the encoded bytes plus any attached strings. Attached objects are not counted. */
export function sizeOf(encoded: Encoded | undefined): number {
  if (encoded === undefined) return 0;
  let bytes = encoded.byteLength;
  const { attachments } = encoded;
  if (attachments !== NONE) { for (const value of attachments) if (typeof value === "string") bytes += value.length; }
  return bytes;
}

/**
 * Returns a new buffer with the message's bytes. With `isForThreads` the buffer is shared, if the host supports that.
 */
export function bufferWith(encoded: Encoded, isForThreads = false): ArrayBufferLike {
  const buffer = new (isForThreads && globalThis.SharedArrayBuffer || ArrayBuffer)(encoded.byteLength);
  encoded.writeTo(regionOf(buffer), 0);
  return buffer;
}

/** Returns a copy of `encoded` that stays valid after the thread's next encode. */
export function detach(encoded: Encoded): Encoded {
  const bytes = new Uint8Array(bufferWith(encoded));
  const { byteLength, attachments } = encoded;
  return { byteLength, attachments, writeTo: (region, byteOffset) => writeBytes(region, byteOffset, bytes) };
}

/** Writes a blob and the padding at its end from word `at`, and returns the word after them. */
export function writeBlob(
  region: Region,
  at: number,
  source: string | Uint8Array,
  length: number,
  bytesPerElement: number,
): number {
  const end = at + wordsInBlob(length, bytesPerElement);
  // Padding must not carry what an earlier message left here.
  for (let word = at + (length * bytesPerElement >>> 2); word < end; word++) region.words[word] = 0;
  if (typeof source !== "string") writeBytes(region, at * 4, source);
  else if (bytesPerElement === 1) writeAscii(region, at * 4, source);
  else writeUtf16(region, at * 4, source);
  return end;
}

function copyWords(source: Int32Array, from: number, to: number, target: Int32Array, at: number): number {
  const count = to - from;
  if (count > MAX_LOOPED_WORDS) target.set(source.subarray(from, to), at);
  else for (let i = 0; i < count; i++) target[at + i] = source[from + i];
  return at + count;
}
