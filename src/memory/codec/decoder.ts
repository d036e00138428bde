/**
 * Rebuilds a value from untrusted bytes.
 *
 * @module
 */

import type { Region } from "../../runtime/bytes.ts";
import { asInteger } from "../../runtime/integers.ts";
import { NONE } from "./encoded.ts";
import { blankError, DOM_EXCEPTION } from "./error_fields.ts";
import { DecodeError, malformed } from "./failures.ts";
import { type Attachment, Constant, ERROR_CLASSES, MAX_BYTES, MAX_DEPTH, MIN_NUMBERS, Tag } from "./format.ts";
import { Numbered } from "./numbered.ts";
import { assign, define, isAssignable, isIndex, sparseArray } from "./properties.ts";
import { Reader } from "./reader.ts";
import { readShape, type Shape } from "./shapes.ts";
import { fromTicket } from "./tickets.ts";
import { makeView, viewOver } from "./views.ts";

const NUMBERS: readonly number[] = [Tag.NUMBERS];

/**
 * Decodes the message that fills `byteLength` bytes from `byteOffset`, both multiples of 4. The result never aliases
 * the region. No count or length in the bytes is believed beyond what `byteLength` can hold.
 *
 * @param attachments Those that the message refers to, as `encode` listed them.
 * @throws {DecodeError} If the bytes are not exactly one well-formed value.
 */
export function decode(
  region: Region,
  byteOffset: number,
  byteLength: number,
  attachments: readonly Attachment[] = NONE,
): unknown {
  const wholeWords = (byteOffset & ~3) >>> 0 === byteOffset && (byteLength & ~3) >>> 0 === byteLength;
  if (!wholeWords || byteOffset + byteLength > region.bytes.length) {
    throw malformed(`${byteLength} bytes at offset ${byteOffset} are not whole words within the buffer`);
  }
  if (byteLength > MAX_BYTES) throw malformed(`it is larger than ${MAX_BYTES} bytes`);
  return decodeFrom(new Reader(region, byteOffset, byteLength), attachments);
}

/** Like `decode`, through the caller's reader, which may enforce limits of its own by throwing a `DecodeError`. */
export function decodeFrom(reader: Reader, attachments: readonly Attachment[] = NONE): unknown {
  try {
    return new Decoder(reader, attachments).message();
  } catch (thrown) {
    if (thrown instanceof DecodeError) throw thrown;
    throw malformed("this runtime cannot build one of its values", { cause: thrown });
  }
}

/** Each `depth` counts the containers around the value being read. */
class Decoder {
  readonly #in: Reader;
  readonly #attachments: readonly Attachment[];
  /** An object is numbered before its contents are read, so that they can refer to it. */
  readonly #objects = new Numbered<object>();
  readonly #shapes = new Numbered<Shape>();
  /**
   * How many more array elements the message may declare. Each takes at least a word, which bounds what forged lengths
   * can allocate.
   */
  #elementsLeft: number;
  #pool = "";
  #inPool = 0;

  constructor(reader: Reader, attachments: readonly Attachment[]) {
    this.#in = reader;
    this.#attachments = attachments;
    this.#elementsLeft = reader.remaining;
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
      case Tag.POOLED_TEXT:
        return this.#pool.slice(this.#inPool, this.#inPool += operand);
      case Tag.OBJECT:
        return this.#object({}, operand, deeper(depth));
      case Tag.ARRAY:
        return this.#array(operand, deeper(depth));
      case Tag.FLOAT:
        return asInteger(this.#in.float());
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
      case Tag.TEXT_POOL:
        this.#pool = this.#in.string();
        return this.#pool.slice(0, this.#inPool = this.#in.token() >>> 8);
      case Tag.ATTACHED_TEXT:
        return this.#attachment(operand, "text");
      case Tag.DICTIONARY:
        return this.#fields(this.#objects.add(operand === Tag.OBJECT ? {} : Object.create(null)), deeper(depth));
      case Tag.NAMED_FIELDS:
        return this.#fields(this.#unnamedArray(depth), deeper(depth));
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

  #fields(target: object, depth: number): object {
    const isArray = Array.isArray(target);
    for (let left = this.#in.word(); left > 0; left--) {
      const key = this.#primitive();
      if (typeof key !== "string" || (isArray && (key === "length" || isIndex(key)))) {
        throw malformed("a field has a bad key");
      }
      const value = this.#value(this.#in.token(), depth);
      if (!isArray && isAssignable(key)) (target as Record<string, unknown>)[key] = value;
      else define(target, key, value, true);
    }
    return target;
  }

  #unnamedArray(depth: number): unknown[] {
    const token = this.#in.token();
    if ((token & 0xff) !== Tag.ARRAY && (token & 0xff) !== Tag.SPARSE_ARRAY) {
      throw malformed("it has named fields without an array");
    }
    return this.#value(token, depth) as unknown[];
  }

  #primitive(): unknown {
    const token = this.#in.token();
    const tag = token & 0xff;
    if (tag > Tag.UTF16 && tag !== Tag.POOLED_TEXT && tag !== Tag.TEXT_POOL && tag !== Tag.ATTACHED_TEXT) {
      throw malformed(`it has tag ${tag} in place of a primitive`);
    }
    return this.#value(token, 0);
  }

  /** Reads a block of numbers into the start of `array`, if one is next. Returns how many there were. */
  #leadingFloats(array: unknown[]): number {
    if (!this.#in.skipIfAhead(NUMBERS)) return 0;
    const count = this.#in.word();
    if (count > array.length) throw malformed("numbers run past the end of their array");
    this.#in.floats(array, count);
    return count;
  }

  #array(length: number, depth: number): unknown[] {
    if (length > this.#elementsLeft) throw malformed("its arrays have more elements than it has room for");
    this.#elementsLeft -= length;
    const array = this.#objects.add(new Array<unknown>(length));
    for (let i = length < MIN_NUMBERS ? 0 : this.#leadingFloats(array); i < length; i++) {
      array[i] = this.#value(this.#in.token(), depth);
    }
    return array;
  }

  #sparseArray(length: number, depth: number): unknown[] {
    const array = this.#objects.add(sparseArray(length));
    let i = length < MIN_NUMBERS ? 0 : this.#leadingFloats(array);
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
        return this.#attachment(operand, "shared buffer") as object;
      case Tag.SHARED_VIEW:
        return makeView(
          operand,
          this.#attachment(reader.word(), "shared buffer") as SharedArrayBuffer,
          reader.float(),
          reader.float(),
        );
      case Tag.TICKET:
        return fromTicket(reader.float());
      case Tag.PLATFORM_OBJECT:
        return structuredClone(this.#attachment(operand, "platform object") as object);
      case Tag.URL:
        return urlOf(reader.string());
      case Tag.BOXED:
        return Object(this.#primitive() ?? refuseEmptyBox());
      default:
        throw malformed(`no value starts with tag ${tag}`);
    }
  }

  #attachment(index: number, kind: string): Attachment {
    if (index >= this.#attachments.length) throw malformed(`it refers to ${kind} ${index}, which did not come with it`);
    return this.#attachments[index];
  }
}

function refuseEmptyBox(): never {
  throw malformed("it has a box with nothing in it");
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

function urlOf(text: string): URL {
  if (!URL.canParse(text)) throw malformed("a URL cannot be parsed");
  return new URL(text);
}
