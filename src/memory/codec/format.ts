/**
 * The constants of the wire format. Those that go between machines are frozen. A value starts with a *token*: a 32-bit
 * word with a tag in its low byte and an operand above it. A *blob* is the raw bytes of a string or buffer, padded to
 * whole words.
 *
 * @module
 */

/** How deeply objects, arrays, maps, sets and errors may nest in one message. */
export const MAX_DEPTH: number = 2000;

/** The size of the largest encoded message. */
export const MAX_BYTES: number = 2 ** 30;

/** Zero is not a tag, so that blank memory is not a message. */
export const Tag = {
  CONSTANT: 1,
  INTEGER: 2,
  FLOAT: 3,
  BIGINT: 4,
  LATIN1: 5,
  UTF16: 6,
  REFERENCE: 7,
  OBJECT: 8,
  BARE_OBJECT: 9,
  ARRAY: 10,
  SPARSE_ARRAY: 11,
  HOLES: 12,
  MAP: 13,
  SET: 14,
  DATE: 15,
  REGEXP: 16,
  ERROR: 17,
  ARRAY_BUFFER: 18,
  VIEW: 19,
  SHARED_BUFFER: 20,
  SHARED_VIEW: 21,
  // Version 2.
  BOXED: 22,
  URL: 23,
  NAMED_FIELDS: 24,
  // Between threads only, and so free to change.
  PLATFORM_OBJECT: 64,
  ATTACHED_TEXT: 65,
  NUMBERS: 66,
  TEXT_POOL: 67,
  POOLED_TEXT: 68,
  DICTIONARY: 69,
  TICKET: 70,
} as const;

/** Who is to read the bytes: a machine that knows that version of the format, or a thread of this process. */
export const Dialect = { version1: 1, version2: 2, threads: 3 } as const;
export type Dialect = typeof Dialect[keyof typeof Dialect];

/** What travels beside the bytes: a shared buffer, a platform object, or on some runtimes a long string. */
export type Attachment = object | string;

/** The operands of `Tag.CONSTANT`. */
export const Constant = { UNDEFINED: 0, NULL: 1, FALSE: 2, TRUE: 3 } as const;

/** The classes of views, indexed by the operand of `Tag.VIEW` and `Tag.SHARED_VIEW`. */
export const VIEW_CLASSES = [
  "Uint8Array",
  "Buffer",
  "DataView",
  "Int8Array",
  "Uint8ClampedArray",
  "Int16Array",
  "Uint16Array",
  "Int32Array",
  "Uint32Array",
  "Float16Array",
  "Float32Array",
  "Float64Array",
  "BigInt64Array",
  "BigUint64Array",
] as const;

/** The classes of errors, indexed by the operand of `Tag.ERROR`. */
export const ERROR_CLASSES = [
  "Error",
  "EvalError",
  "RangeError",
  "ReferenceError",
  "SyntaxError",
  "TypeError",
  "URIError",
  "AggregateError",
  "SuppressedError",
  "DOMException",
] as const;

/** An operand of all ones says that the real one is in the next word. */
export const WIDE_OPERAND = 0xff_ffff;

/** From this many code units or bytes, a blob starts and ends on a multiple of 8 bytes, where it is copied fastest. */
export const LONG_BLOB = 1024;

/** From this length, an array may begin with `Tag.NUMBERS`. */
export const MIN_NUMBERS = 32;

/** How many words a blob of `length` elements takes, with the padding at its end. */
export function wordsInBlob(length: number, bytesPerElement: number): number {
  const bytes = length * bytesPerElement;
  return length < LONG_BLOB ? (bytes + 3) >> 2 : Math.ceil(bytes / 8) * 2;
}
