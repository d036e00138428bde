/**
 * A cursor over untrusted words. Every read is checked against the end of the message.
 *
 * @module
 */

import { readBytes, readLatin1, readUtf16, type Region } from "../../runtime/bytes.ts";
import { malformed } from "./failures.ts";
import { LONG_BLOB, Tag, WIDE_OPERAND, wordsInBlob } from "./format.ts";

export class Reader {
  readonly #region: Region;
  readonly #words: Int32Array;
  readonly #start: number;
  readonly #end: number;
  #position: number;

  constructor(region: Region, byteOffset: number, byteLength: number) {
    this.#region = region;
    this.#words = region.words;
    this.#start = this.#position = byteOffset >>> 2;
    this.#end = this.#start + (byteLength >>> 2);
  }

  /** How many words are left. */
  get remaining(): number {
    return this.#end - this.#position;
  }

  /** Reads a token, whose low byte is its tag. */
  token(): number {
    return this.#words[this.#take(1)];
  }

  /** The operand of the token just read, which may take another word. */
  operand(token: number): number {
    const operand = token >>> 8;
    return operand === WIDE_OPERAND ? this.word() : operand;
  }

  /** Reads an unsigned word. */
  word(): number {
    return this.#words[this.#take(1)] >>> 0;
  }

  float(): number {
    return this.#region.data.getFloat64(this.#take(2) * 4, true);
  }

  /** Reads `count` floats into the start of `array`. */
  floats(array: unknown[], count: number): void {
    const { data } = this.#region;
    for (let index = 0, at = this.#take(2 * count) * 4; index < count; index++, at += 8) {
      array[index] = data.getFloat64(at, true);
    }
  }

  /** Reads a string with its token, and throws if the next value is anything else. */
  string(): string {
    const token = this.token();
    if ((token & 0xff) === Tag.LATIN1) return this.latin1(this.operand(token));
    if ((token & 0xff) === Tag.UTF16) return this.utf16(this.operand(token));
    throw malformed(`it has tag ${token & 0xff} in place of a string`);
  }

  latin1(length: number): string {
    const start = this.#takeBlob(length, 1) * 4;
    return readLatin1(this.#region, start, start + length);
  }

  utf16(length: number): string {
    const start = this.#takeBlob(length, 2) * 4;
    return readUtf16(this.#region, start, start + length * 2);
  }

  bytes(length: number): Uint8Array {
    const start = this.#takeBlob(length, 1) * 4;
    return readBytes(this.#region, start, start + length);
  }

  /** Builds a `RegExp`. A few hostile bytes can make only this slow, so a subclass may override it to set a limit. */
  pattern(source: string, flags: string): RegExp {
    return new RegExp(source, flags);
  }

  /** A hash, never negative, of the next `count` words. */
  hashAhead(count: number): number {
    this.#need(count);
    const words = this.#words;
    let hash = count;
    for (let at = this.#position, end = at + count; at < end; at++) hash = (hash << 5) - hash + words[at] | 0;
    return Math.imul(hash ^ hash >>> 16, 0x9e37_79b1) >>> 1;
  }

  /** A copy of the next `count` words. */
  wordsAhead(count: number): number[] {
    this.#need(count);
    const words: number[] = [];
    for (let i = 0; i < count; i++) words.push(this.#words[this.#position + i]);
    return words;
  }

  /** Skips `expected` if those are the next words. */
  skipIfAhead(expected: readonly number[]): boolean {
    this.#need(expected.length);
    const words = this.#words;
    const at = this.#position;
    for (let i = 0; i < expected.length; i++) if (words[at + i] !== expected[i]) return false;
    this.#position = at + expected.length;
    return true;
  }

  #takeBlob(length: number, bytesPerElement: number): number {
    if (length >= LONG_BLOB) this.#take(this.#position - this.#start & 1);
    return this.#take(wordsInBlob(length, bytesPerElement));
  }

  /** Steps over `count` words, and returns the position of the first. */
  #take(count: number): number {
    this.#need(count);
    const at = this.#position;
    this.#position = at + count;
    return at;
  }

  #need(count: number): void {
    if (count > this.#end - this.#position) throw malformed("it ends in the middle of a value");
  }
}
