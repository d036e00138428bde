/**
 * The encoder's scratch space: tokens, numbers, text and bytes, and the limit on their size.
 *
 * @module
 */

import { isAscii, type Region, regionOf } from "../../runtime/bytes.ts";
import { type DeferredBlob, ScratchMessage, writeBlob } from "./encoded.ts";
import { Refusal } from "./failures.ts";
import { type Attachment, LONG_BLOB, MAX_BYTES, Tag, WIDE_OPERAND, wordsInBlob } from "./format.ts";

/** Up to this length, a loop over a string beats a call into the runtime. */
export const MAX_LOOPED_TEXT = 32;

const INITIAL_BYTES = 2 ** 12;

/** A larger scratch space serves one message only. */
const MAX_KEPT_BYTES = 2 ** 22;

/** The scratch space grows no further than this until the whole message is known to fit `MAX_BYTES`. */
const MAX_UNMEASURED_BYTES = 2 ** 26;

/** Strings are pooled once a message has this many words. A string read from a pool may keep all of it alive. */
const MIN_POOLING_WORDS = 256;
const POOL_LENGTH = 4096;

export class Writer {
  #region: Region = regionOf(new ArrayBuffer(INITIAL_BYTES));
  #words: Int32Array = this.#region.words;
  #position = 0;
  #blobs: DeferredBlob[] | undefined = undefined;
  /** Words of the message that are not in the scratch space. Even, so that positions keep their alignment. */
  #wordsElsewhere = 0;
  #pool: DeferredBlob | undefined = undefined;
  #pooled = "";
  #measuring = false;
  #measured = false;

  /** The number of the next word. */
  get position(): number {
    return this.#position;
  }

  /** Whether the message outgrew the scratch space, so that words are being counted and thrown away. */
  get measuring(): boolean {
    return this.#measuring;
  }

  word(word: number): void {
    const at = this.#claim(1);
    this.#words[at] = word;
  }

  words(words: readonly number[]): void {
    const at = this.#claim(words.length);
    const target = this.#words;
    for (let i = 0; i < words.length; i++) target[at + i] = words[i];
  }

  token(tag: number, operand: number): void {
    if (operand < WIDE_OPERAND) return this.word(tag | operand << 8);
    this.word(tag | WIDE_OPERAND << 8);
    this.word(operand);
  }

  float(value: number): void {
    const at = this.#claim(2);
    this.#region.data.setFloat64(at * 4, value, true);
  }

  /** Writes a string with its token. */
  string(text: string): void {
    if (text.length < LONG_BLOB) return this.inlineString(text);
    // Assumed to be ASCII until `finish`, because checking could flatten a huge string that is about to be refused.
    const token = this.#position;
    this.token(Tag.LATIN1, text.length);
    this.#deferBlob(text, token);
  }

  /**
   * Like `string`, in the dialect for threads. A call into the runtime costs more than copying a short string, so a
   * large message concatenates its short strings into a pool, and writes only a length for each. The pool is written
   * before the first of its strings.
   */
  pooledString(text: string): void {
    if (this.#pool === undefined && this.#position + this.#wordsElsewhere < MIN_POOLING_WORDS) return this.string(text);
    if (text.length >= LONG_BLOB) return this.string(text);
    if (this.#pool === undefined) this.#openPool();
    this.word(Tag.POOLED_TEXT | text.length << 8);
    if ((this.#pooled += text).length >= POOL_LENGTH) this.#closePool();
  }

  /** Writes the array's first elements as one block, for as long as they are numbers, and returns how many it wrote. */
  leadingFloats(array: readonly unknown[], length: number): number {
    // Small integers take half the room as tokens.
    const first = Object.getOwnPropertyDescriptor(array, 1)?.value;
    if (typeof first !== "number" || first << 8 >> 8 === first || length * 8 > MAX_UNMEASURED_BYTES / 2) return 0;
    const start = this.#claim(2 + 2 * length);
    const { data } = this.#region;
    let count = 0;
    for (let at = (start + 2) * 4; count < length; count++, at += 8) {
      const item = array[count];
      if (typeof item !== "number") break;
      data.setFloat64(at, item, true);
    }
    this.#words[start] = Tag.NUMBERS;
    this.#words[start + 1] = count;
    this.#position = start + 2 + 2 * count;
    return count;
  }

  /** Writes a string with its token into the scratch space itself, however long it is. */
  inlineString(text: string): void {
    if (text.length <= MAX_LOOPED_TEXT && this.#tryShortAscii(text)) return;
    const ascii = isAscii(text);
    this.token(ascii ? Tag.LATIN1 : Tag.UTF16, text.length);
    this.#inlineBlob(text, ascii ? 1 : 2);
  }

  /** Writes a blob of bytes, whose length has been written. */
  bytes(bytes: Uint8Array): void {
    if (bytes.length < LONG_BLOB) this.#inlineBlob(bytes, 1);
    else this.#deferBlob(bytes, -1);
  }

  /** Replaces a word already written. */
  setWord(position: number, word: number): void {
    this.#words[position] = word;
  }

  /** Replaces the tag of a token already written. */
  setTag(position: number, tag: number): void {
    this.#words[position] = this.#words[position] & ~0xff | tag;
  }

  /** A copy of the words written from `position` on. */
  wordsSince(position: number): number[] {
    const words: number[] = [];
    for (let at = position; at < this.#position; at++) words.push(this.#words[at]);
    return words;
  }

  /** Ends a message that was being measured, and makes room to write it again. */
  restartMeasured(): void {
    this.#settleBlobs();
    let words = this.#position + this.#wordsElsewhere;
    for (const blob of this.#blobs ?? []) words -= wordsInBlob(blob.length, blob.bytesPerElement);
    this.reset();
    this.#measured = true;
    this.#resize(words * 4);
  }

  finish(attachments: readonly Attachment[]): ScratchMessage {
    if (this.#blobs !== undefined) this.#settleBlobs();
    const byteLength = (this.#position + this.#wordsElsewhere) * 4;
    return new ScratchMessage(byteLength, attachments, this.#words, this.#position, this.#blobs);
  }

  /** Clears the writer for the next message. What `finish` returned stays valid until the next write. */
  reset(): void {
    this.#position = this.#wordsElsewhere = 0;
    this.#blobs = this.#pool = undefined;
    this.#pooled = "";
    this.#measuring = this.#measured = false;
    if (this.#words.length * 4 > MAX_KEPT_BYTES) this.#resize(INITIAL_BYTES);
  }

  /** Writes `text` at four characters a word. Returns false, and undoes the write, if it is not all ASCII. */
  #tryShortAscii(text: string): boolean {
    const { length } = text;
    const start = this.#claim(1 + (length + 3 >> 2));
    const words = this.#words;
    let at = start;
    let word = 0;
    let seen = 0;
    words[at++] = Tag.LATIN1 | length << 8;
    for (let i = 0; i < length; i++) {
      const unit = text.charCodeAt(i);
      seen |= unit;
      word |= unit << (i & 3) * 8;
      if ((i & 3) === 3) {
        words[at++] = word;
        word = 0;
      }
    }
    if ((length & 3) !== 0) words[at] = word;
    if (seen >= 0x80) this.#position = start;
    return seen < 0x80;
  }

  #inlineBlob(source: string | Uint8Array, bytesPerElement: number): void {
    const { length } = source;
    if (length >= LONG_BLOB) this.#align();
    const at = this.#claim(wordsInBlob(length, bytesPerElement));
    writeBlob(this.#region, at, source, length, bytesPerElement);
  }

  #deferBlob(source: string | Uint8Array, token: number): void {
    const { length } = source;
    this.#align();
    this.#wordsElsewhere += wordsInBlob(length, 1);
    this.#checkSize(0);
    (this.#blobs ??= []).push({ position: this.#position, token, source, length, bytesPerElement: 1 });
  }

  /**
   * Finds whether each deferred string needs UTF-16, and refuses a deferred buffer that a getter has since detached.
   */
  #settleBlobs(): void {
    if (this.#pool !== undefined) this.#closePool();
    for (const blob of this.#blobs ?? []) {
      if (blob.source.length !== blob.length) throw Refusal.detached();
      if (typeof blob.source !== "string" || isAscii(blob.source)) continue;
      blob.bytesPerElement = 2;
      this.setTag(blob.token, Tag.UTF16);
      this.#wordsElsewhere += wordsInBlob(blob.length, 2) - wordsInBlob(blob.length, 1);
      this.#checkSize(0);
    }
    this.#checkSize(0);
  }

  #openPool(): void {
    this.word(Tag.TEXT_POOL);
    const token = this.#claim(1);
    this.#deferBlob("", token);
    this.#pool = this.#blobs!.at(-1);
  }

  /** Ends the pool, padded to `LONG_BLOB` so that the reader aligns it like any deferred blob. */
  #closePool(): void {
    const pool = this.#pool!;
    const { length } = pool.source = this.#pooled.padEnd(LONG_BLOB);
    pool.length = length;
    this.setWord(pool.token, Tag.LATIN1 | length << 8);
    this.#wordsElsewhere += wordsInBlob(length, 1);
    this.#checkSize(0);
    this.#pool = undefined;
    this.#pooled = "";
  }

  #align(): void {
    if ((this.#position & 1) !== 0) this.word(0);
  }

  /** Returns the position of `count` new words. It may replace `#words`, so read that afterwards. */
  #claim(count: number): number {
    if (this.#position + count > this.#words.length) this.#makeRoom(count);
    const at = this.#position;
    this.#position = at + count;
    return at;
  }

  #makeRoom(count: number): void {
    this.#checkSize(count);
    if (!this.#measured && (this.#position + count) * 4 > MAX_UNMEASURED_BYTES) {
      this.#measuring = true;
      this.#wordsElsewhere += this.#position & ~1;
      this.#position &= 1;
    }
    const needed = (this.#position + count) * 4;
    if (needed > this.#words.byteLength) this.#resize(2 ** Math.ceil(Math.log2(needed)));
  }

  #checkSize(extraWords: number): void {
    if ((this.#position + this.#wordsElsewhere + extraWords) * 4 > MAX_BYTES) throw Refusal.tooLarge();
  }

  #resize(byteLength: number): void {
    const written = this.#words.subarray(0, this.#position);
    this.#region = regionOf(new ArrayBuffer(byteLength));
    this.#words = this.#region.words;
    this.#words.set(written);
  }
}
