/**
 * Walks a value and writes it, or refuses it.
 *
 * @module
 */

import { availableParallelism, isBun } from "../../runtime/host.ts";
import { type Encoded, NONE, StringMessage } from "./encoded.ts";
import { DOM_EXCEPTION, errorKindOf, fieldsOf } from "./error_fields.ts";
import { mapValueAccessor, propertyAccessor, Refusal } from "./failures.ts";
import { type Attachment, Constant, Dialect, MAX_DEPTH, MIN_NUMBERS, Tag, WIDE_OPERAND } from "./format.ts";
import { Identities } from "./identities.ts";
import { platformCopyOf } from "./platform.ts";
import { isIndex, namedKeysOf } from "./properties.ts";
import { isError, prototypeOf } from "./realms.ts";
import { ShapeWriter } from "./shapes.ts";
import { Ticketed } from "./tickets.ts";
import { bytesOf, isShared, sharedBufferPrototype, viewKindOf } from "./views.ts";
import { MAX_LOOPED_TEXT, Writer } from "./writer.ts";

/** An object with this many keys is written as a dictionary, with no shape, unless its keys repeat. */
const MIN_DICTIONARY_KEYS = 64;
/** Bun posts a string without copying it. From this length, posting one to every thread is cheaper than encoding it. */
const MIN_ATTACHED_TEXT = isBun ? 2 ** 14 * Math.max(2, availableParallelism()) : WIDE_OPERAND;

const BOXES: readonly object[] = [Number.prototype, String.prototype, Boolean.prototype, BigInt.prototype];

/** This thread's reusable encoder. Unset while in use, so that a getter that calls `encode` gets a new one. */
let idle: Encoder | undefined;

/**
 * Encodes `value` into this thread's scratch space.
 *
 * @throws {CopyError} If part of it cannot be copied. What a getter threw becomes the cause.
 */
export function encode(value: unknown, dialect: Dialect = Dialect.threads): Encoded {
  if (typeof value === "string" && value.length > MAX_LOOPED_TEXT && value.length < MIN_ATTACHED_TEXT) {
    return new StringMessage(value);
  }
  const encoder = idle ?? new Encoder();
  idle = undefined;
  try {
    return encoder.message(value, dialect);
  } catch (thrown) {
    throw Refusal.from(thrown).toError();
  } finally {
    encoder.reset();
    idle = encoder;
  }
}

/** Each `depth` counts the containers around the value being written. */
class Encoder {
  readonly #out = new Writer();
  readonly #shapes = new ShapeWriter(this.#out);
  readonly #identities = new Identities();
  #attachments: Map<Attachment, number> | undefined = undefined;
  #dialect: Dialect = Dialect.threads;
  #isExtended = false;
  #copiesNamedFields = true;

  /**
   * Encodes `value`. If an array's named property cannot be copied, starts again and leaves out those of every array.
   */
  message(value: unknown, dialect: Dialect): Encoded {
    this.#dialect = dialect;
    // Version 1 has always left them out.
    const triesNamedFields = this.#copiesNamedFields = dialect !== Dialect.version1;
    try {
      return this.#write(value);
    } catch (thrown) {
      if (this.#copiesNamedFields === triesNamedFields) throw thrown;
      this.reset();
      return this.#write(value);
    }
  }

  #write(value: unknown): Encoded {
    this.#value(value, 0);
    if (this.#out.measuring) {
      this.#out.restartMeasured();
      this.#forgetObjects();
      this.#value(value, 0);
    }
    const message = this.#out.finish(this.#attachments === undefined ? NONE : [...this.#attachments.keys()]);
    message.isExtended = this.#isExtended;
    return message;
  }

  reset(): void {
    this.#out.reset();
    this.#forgetObjects();
  }

  #forgetObjects(): void {
    this.#shapes.reset();
    this.#identities.reset();
    this.#attachments = undefined;
    this.#isExtended = false;
  }

  #value(value: unknown, depth: number): void {
    const out = this.#out;
    if (typeof value === "number") return this.#number(value);
    if (typeof value === "string") return this.#string(value);
    if (typeof value === "boolean") return out.token(Tag.CONSTANT, value ? Constant.TRUE : Constant.FALSE);
    if (value === undefined) return out.token(Tag.CONSTANT, Constant.UNDEFINED);
    if (value === null) return out.token(Tag.CONSTANT, Constant.NULL);
    if (typeof value === "bigint") return this.#bigint(value);
    if (typeof value !== "object") throw Refusal.unsupported(value);

    const number = this.#identities.meet(value);
    if (number >= 0) return out.token(Tag.REFERENCE, number);
    // Containers are dispatched from here, since the stack holds only two frames for each of MAX_DEPTH levels.
    const prototype = prototypeOf(value);
    if (prototype === Object.prototype) return this.#object(Tag.OBJECT, value, deeper(depth));
    if (prototype === Array.prototype && Array.isArray(value)) {
      if (this.#hasNamedFields(value)) return this.#namedArray(value, deeper(depth));
      return this.#array(value, deeper(depth));
    }
    if (prototype === null) return this.#object(Tag.BARE_OBJECT, value, deeper(depth));
    if (prototype === Map.prototype) return this.#map(value as Map<unknown, unknown>, deeper(depth));
    if (prototype === Set.prototype) return this.#set(value as Set<unknown>, deeper(depth));
    if (this.#leaf(value, prototype)) return;
    if (isError(value)) return this.#error(value, deeper(depth));
    if (value instanceof Ticketed && this.#dialect === Dialect.threads) return this.#ticket(value);
    this.#platformObject(value);
  }

  #ticket(value: Ticketed): void {
    const ticket = value.ticket();
    if (ticket === 0) {
      throw Refusal.unsupported(value, "import the thread-local in the body's module, or pass an instance()");
    }
    this.#out.word(Tag.TICKET);
    this.#out.float(ticket);
  }

  #platformObject(value: object): void {
    const copy = platformCopyOf(value);
    if (copy === undefined) throw Refusal.unsupported(value);
    if (this.#dialect !== Dialect.threads) throw Refusal.unsupported(value, "send its contents instead");
    this.#out.token(Tag.PLATFORM_OBJECT, this.#attach(copy));
  }

  #string(text: string): void {
    const out = this.#out;
    if (this.#dialect !== Dialect.threads) out.string(text);
    else if (isBun && text.length >= MIN_ATTACHED_TEXT) out.token(Tag.ATTACHED_TEXT, this.#attach(text));
    else out.pooledString(text);
  }

  #number(value: number): void {
    // The division finds -0, for which Bun's `Object.is` would be a call.
    const fitsToken = value << 8 >> 8 === value && (value !== 0 || 1 / value > 0);
    if (fitsToken) return this.#out.word(Tag.INTEGER | value << 8);
    this.#out.word(Tag.FLOAT);
    this.#out.float(value);
  }

  #bigint(value: bigint): void {
    this.#out.token(Tag.BIGINT, value < 0n ? 1 : 0);
    this.#out.string((value < 0n ? -value : value).toString(16));
  }

  #object(tag: number, object: object, depth: number): void {
    const keys = Object.keys(object);
    const fields = object as Record<string, unknown>;
    if (keys.length >= MIN_DICTIONARY_KEYS && this.#dialect === Dialect.threads && !this.#shapes.isRepeated(keys)) {
      this.#out.token(Tag.DICTIONARY, tag);
      return this.#fields(fields, keys, depth);
    }
    this.#shapes.write(tag, keys);
    let i = 0;
    try {
      // `for in` reads fields fastest. It differs from `keys` only at an inherited key, or one that a getter deleted.
      for (const key in fields) {
        if (i === keys.length || key !== keys[i]) break;
        this.#value(fields[key], depth);
        i++;
      }
      for (; i < keys.length; i++) this.#value(fields[keys[i]], depth);
    } catch (thrown) {
      throw Refusal.from(thrown).under(propertyAccessor(keys[i]));
    }
  }

  /** Writes a count, and then each key with its value. */
  #fields(fields: Record<string, unknown>, keys: readonly string[], depth: number): void {
    this.#out.word(keys.length);
    for (let i = 0; i < keys.length; i++) {
      try {
        this.#string(keys[i]);
        this.#value(fields[keys[i]], depth);
      } catch (thrown) {
        throw Refusal.from(thrown).under(propertyAccessor(keys[i]));
      }
    }
  }

  #hasNamedFields(array: readonly unknown[]): boolean {
    return this.#copiesNamedFields && namedKeysOf(array).length > 0;
  }

  #namedArray(array: readonly unknown[], depth: number): void {
    this.#extend(Tag.NAMED_FIELDS, array);
    this.#array(array, depth);
    try {
      this.#fields(array as unknown as Record<string, unknown>, namedKeysOf(array), depth);
    } catch (thrown) {
      this.#copiesNamedFields = false;
      throw thrown;
    }
  }

  #array(array: readonly unknown[], depth: number): void {
    const { length } = array;
    const token = this.#out.position;
    this.#out.token(Tag.ARRAY, length);
    let i = 0;
    try {
      if (length >= MIN_NUMBERS && this.#dialect === Dialect.threads) i = this.#out.leadingFloats(array, length);
      for (; i < length; i++) {
        const item = array[i];
        if (item === undefined && !(i in array)) break;
        this.#value(item, depth);
      }
      if (i === length) return;

      // From the first hole on, visit only the elements that exist.
      this.#out.setTag(token, Tag.SPARSE_ARRAY);
      for (const index of indicesOf(array, i, length)) {
        if (index > i) this.#out.token(Tag.HOLES, index - i);
        i = index;
        this.#value(array[i], depth);
        i++;
      }
      if (i < length) this.#out.token(Tag.HOLES, length - i);
    } catch (thrown) {
      throw Refusal.from(thrown).under(`[${i}]`);
    }
  }

  // Maps and sets are listed first, because a getter within could change their size.
  #map(map: ReadonlyMap<unknown, unknown>, depth: number): void {
    const keys = [...map.keys()];
    const values = [...map.values()];
    this.#out.token(Tag.MAP, keys.length);
    for (let i = 0; i < keys.length; i++) {
      let inKey = true;
      try {
        this.#value(keys[i], depth);
        inKey = false;
        this.#value(values[i], depth);
      } catch (thrown) {
        throw Refusal.from(thrown).under(inKey ? `.keys()[${i}]` : mapValueAccessor(keys[i], i));
      }
    }
  }

  #set(set: ReadonlySet<unknown>, depth: number): void {
    const values = [...set.values()];
    this.#out.token(Tag.SET, values.length);
    for (let i = 0; i < values.length; i++) {
      try {
        this.#value(values[i], depth);
      } catch (thrown) {
        throw Refusal.from(thrown).under(`.values()[${i}]`);
      }
    }
  }

  #error(error: Error, depth: number): void {
    const out = this.#out;
    const kind = errorKindOf(error);
    const fields = fieldsOf(error, kind);
    out.token(Tag.ERROR, kind);
    if (kind === DOM_EXCEPTION) {
      out.string(String(error.name));
      out.string(String(error.message));
    }
    out.word(fields.length);
    for (let i = 0; i < fields.length; i++) {
      const { key, enumerable } = fields[i];
      try {
        out.string(key);
        out.word(enumerable ? 1 : 0);
        this.#value(Reflect.get(error, key), depth);
      } catch (thrown) {
        throw Refusal.from(thrown).under(propertyAccessor(key));
      }
    }
  }

  /** Writes `value` if it is of a class that holds no other objects, such as `Date`. Returns whether it did. */
  #leaf(value: object, prototype: object): boolean {
    const out = this.#out;
    const viewKind = viewKindOf(prototype);
    if (viewKind >= 0 && ArrayBuffer.isView(value)) {
      this.#view(viewKind, value);
    } else if (prototype === Date.prototype) {
      out.word(Tag.DATE);
      out.float((value as Date).getTime());
    } else if (prototype === RegExp.prototype) {
      const { source, flags, lastIndex } = value as RegExp;
      out.word(Tag.REGEXP);
      out.string(source);
      out.string(flags);
      out.float(Number(lastIndex));
    } else if (prototype === ArrayBuffer.prototype) {
      const bytes = bytesOf(value as ArrayBuffer);
      out.token(Tag.ARRAY_BUFFER, bytes.length);
      out.bytes(bytes);
    } else if (prototype === sharedBufferPrototype) {
      out.token(Tag.SHARED_BUFFER, this.#attach(value as SharedArrayBuffer));
    } else if (prototype === URL.prototype) {
      this.#extend(Tag.URL, value);
      out.string((value as URL).href);
    } else if (BOXES.includes(prototype)) {
      this.#extend(Tag.BOXED, value);
      this.#value(prototype.valueOf.call(value), 0);
    } else {
      return false;
    }
    return true;
  }

  /** Writes a tag that version 1 lacks, or refuses `value` if the reader knows only that version. */
  #extend(tag: number, value: object): void {
    if (this.#dialect === Dialect.version1) throw Refusal.unsupported(value, "upgrade @millrace/flow on the caller");
    this.#isExtended = true;
    this.#out.word(tag);
  }

  #view(kind: number, view: ArrayBufferView): void {
    const out = this.#out;
    const { buffer } = view;
    if (isShared(buffer)) {
      out.token(Tag.SHARED_VIEW, kind);
      out.word(this.#attach(buffer));
      out.float(view.byteOffset);
      out.float(view.byteLength);
    } else {
      const bytes = bytesOf(view);
      out.token(Tag.VIEW, kind);
      out.word(bytes.length);
      out.bytes(bytes);
    }
  }

  #attach(value: Attachment): number {
    const attachments = this.#attachments ??= new Map<Attachment, number>();
    const index = attachments.get(value) ?? attachments.size;
    attachments.set(value, index);
    return index;
  }
}

function deeper(depth: number): number {
  if (depth === MAX_DEPTH) throw Refusal.tooDeep();
  return depth + 1;
}

/** The indices from `start` to `end` at which `array` has an element, in order. A proxy may list them in any. */
function indicesOf(array: readonly unknown[], start: number, end: number): number[] {
  const indices = Object.keys(array).filter(isIndex).map(Number);
  return indices.filter((index) => index >= start && index < end).sort((a, b) => a - b);
}
