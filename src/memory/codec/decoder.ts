/**
 * Rebuilds a value from bytes that may come from anywhere.
 *
 * @module
 */

import type { Region } from "../../runtime/bytes.ts";
import { NONE } from "./encoded.ts";
import { blankError, DOM_EXCEPTION } from "./error_parts.ts";
import { DecodeError, malformed } from "./failures.ts";
import { Constant, ERROR_CLASSES, MAX_BYTES, MAX_DEPTH, Tag } from "./format.ts";
import { Numbered } from "./numbered.ts";
import { assign, define, sparseArray } from "./properties.ts";
import { Reader } from "./reader.ts";
import { readShape, type Shape } from "./shapes.ts";
import { makeView, viewOver } from "./views.ts";

/**
 * Decodes the message that fills `byteLength` bytes from `byteOffset`, both multiples of 4. The result never aliases
 * the region. No count or length in the bytes is believed beyond what `byteLength` can hold.
 *
 * @param shared The shared buffers that the message refers to, as `encode` listed them.
 * @throws {DecodeError} If the bytes are not exactly one well-formed value.
 */
export function decode(
  region: Region,
  byteOffset: number,
  byteLength: number,
  shared: readonly SharedArrayBuffer[] = NONE,
): unknown {
  const wholeWords = (byteOffset & ~3) >>> 0 === byteOffset && (byteLength & ~3) >>> 0 === byteLength;
  if (!wholeWords || byteOffset + byteLength > region.bytes.length) {
    throw malformed(`${byteLength} bytes at offset ${byteOffset} are not whole words within the buffer`);
  }
  if (byteLength > MAX_BYTES) throw malformed(`it is larger than ${MAX_BYTES} bytes`);
  return decodeFrom(new Reader(region, byteOffset, byteLength), shared);
}

/** The same through a reader of the caller's, which may set limits of its own by throwing a `DecodeError`. */
export function decodeFrom(reader: Reader, shared: readonly SharedArrayBuffer[] = NONE): unknown {
  try {
    return new Decoder(reader, shared).message();
  } catch (thrown) {
    if (thrown instanceof DecodeError) throw thrown;
    throw malformed("this runtime cannot build one of its values", { cause: thrown });
  }
}

/** Each `depth` counts the containers around the value being read. */
class Decoder {
  readonly #in: Reader;
  readonly #shared: readonly SharedArrayBuffer[];
  /** An object is numbered before its contents are read, so that they can refer to it. */
  readonly #objects = new Numbered<object>();
  readonly #shapes = new Numbered<Shape>();
  /** Every element takes a word, so honest arrays never promise more of them in all than the message has words. */
  #unpromised: number;

  constructor(reader: Reader, shared: readonly SharedArrayBuffer[]) {
    this.#in = reader;
    this.#shared = shared;
    this.#unpromised = reader.remaining;
  }

  message(): unknown {
    const value = this.#value(this.#in.token(), 0);
    if (this.#in.remaining > 0) throw malformed("it goes on after its value");
    return value;
  }

  #value(token: number, depth: number): unknown {
    const tag = token & 0xff;
    if (tag === Tag.INTEGER) return token >> 8;
    const operand = this.#in.operand(token);
    switch (tag) {
      case Tag.LATIN1:
        return this.#in.latin1(operand);
      case Tag.OBJECT:
        return this.#object({}, operand, deeper(depth));
      case Tag.ARRAY:
        return this.#array(operand, deeper(depth));
      case Tag.FLOAT:
        return this.#in.float();
      case Tag.CONSTANT:
        return constant(operand);
      case Tag.UTF16:
        return this.#in.utf16(operand);
      case Tag.BIGINT:
        return bigint(this.#in.string(), operand);
      case Tag.REFERENCE:
        return this.#reference(operand);
      case Tag.BARE_OBJECT:
        return this.#object(Object.create(null), operand, deeper(depth));
      case Tag.SPARSE_ARRAY:
        return this.#sparseArray(operand, deeper(depth));
      case Tag.MAP:
        return this.#map(operand, deeper(depth));
      case Tag.SET:
        return this.#set(operand, deeper(depth));
      case Tag.ERROR:
        return this.#error(operand, deeper(depth));
      default:
        return this.#objects.add(this.#leaf(tag, operand));
    }
  }

  #reference(number: number): object {
    const object = this.#objects.at(number);
    if (object === undefined) throw malformed(`it refers to object ${number} before defining it`);
    return object;
  }

  #shape(number: number): Shape {
    const shapes = this.#shapes;
    if (number > shapes.size) throw malformed(`it refers to shape ${number} before defining it`);
    return number < shapes.size ? shapes.at(number)! : shapes.add(readShape(this.#in));
  }

  #object(object: Record<string, unknown>, shapeNumber: number, depth: number): object {
    const { keys, assignable } = this.#shape(shapeNumber);
    this.#objects.add(object);
    for (let i = 0; i < keys.length; i++) {
      const value = this.#value(this.#in.token(), depth);
      if (assignable) assign(object, i, keys[i], value);
      else define(object, keys[i], value, true);
    }
    return object;
  }

  #array(length: number, depth: number): unknown[] {
    if (length > this.#unpromised) throw malformed("its arrays have more elements than it has room for");
    this.#unpromised -= length;
    const array = this.#objects.add(new Array<unknown>(length));
    for (let i = 0; i < length; i++) array[i] = this.#value(this.#in.token(), depth);
    return array;
  }

  #sparseArray(length: number, depth: number): unknown[] {
    const array = this.#objects.add(sparseArray(length));
    let i = 0;
    while (i < length) {
      const token = this.#in.token();
      if ((token & 0xff) === Tag.HOLES) i += this.#in.operand(token);
      else array[i++] = this.#value(token, depth);
    }
    if (i > length) throw malformed("holes run past the end of their array");
    return array;
  }

  #map(size: number, depth: number): Map<unknown, unknown> {
    const map = this.#objects.add(new Map<unknown, unknown>());
    for (let i = 0; i < size; i++) {
      const key = this.#value(this.#in.token(), depth);
      map.set(key, this.#value(this.#in.token(), depth));
    }
    return map;
  }

  #set(size: number, depth: number): Set<unknown> {
    const set = this.#objects.add(new Set<unknown>());
    for (let i = 0; i < size; i++) set.add(this.#value(this.#in.token(), depth));
    return set;
  }

  #error(kind: number, depth: number): Error {
    if (kind >= ERROR_CLASSES.length) throw malformed(`it has an error of unknown kind ${kind}`);
    const name = kind === DOM_EXCEPTION ? this.#in.string() : "";
    const message = kind === DOM_EXCEPTION ? this.#in.string() : "";
    const error = this.#objects.add(blankError(kind, name, message));
    for (let left = this.#in.word(); left > 0; left--) {
      const key = this.#in.string();
      const enumerable = flag(this.#in.word());
      define(error, key, this.#value(this.#in.token(), depth), enumerable);
    }
    return error;
  }

  /** Reads an object that holds no other values. */
  #leaf(tag: number, operand: number): object {
    const reader = this.#in;
    switch (tag) {
      case Tag.DATE:
        return new Date(reader.float());
      case Tag.REGEXP:
        return Object.assign(reader.pattern(reader.string(), reader.string()), { lastIndex: reader.float() });
      case Tag.ARRAY_BUFFER:
        return reader.bytes(operand).buffer;
      case Tag.VIEW:
        return viewOver(operand, reader.bytes(reader.word()));
      case Tag.SHARED_BUFFER:
        return this.#sharedBuffer(operand);
      case Tag.SHARED_VIEW:
        return makeView(operand, this.#sharedBuffer(reader.word()), reader.float(), reader.float());
      default:
        throw malformed(`no value starts with tag ${tag}`);
    }
  }

  #sharedBuffer(index: number): SharedArrayBuffer {
    if (index >= this.#shared.length) {
      throw malformed(`it refers to shared buffer ${index}, which did not come with it`);
    }
    return this.#shared[index];
  }
}

function deeper(depth: number): number {
  if (depth === MAX_DEPTH) throw malformed(`it is nested more than ${MAX_DEPTH} levels deep`);
  return depth + 1;
}

function constant(operand: number): boolean | null | undefined {
  if (operand === Constant.TRUE) return true;
  if (operand === Constant.FALSE) return false;
  if (operand === Constant.NULL) return null;
  if (operand === Constant.UNDEFINED) return undefined;
  throw malformed(`it has unknown constant ${operand}`);
}

function flag(word: number): boolean {
  if (word > 1) throw malformed(`it has ${word} in place of 0 or 1`);
  return word === 1;
}

function bigint(digits: string, sign: number): bigint {
  if (digits === "" || /[^0-9a-f]/.test(digits)) throw malformed("a bigint is not in hexadecimal");
  const magnitude = BigInt(`0x${digits}`);
  return flag(sign) ? -magnitude : magnitude;
}
