/**
 * Recognises and rebuilds typed arrays, `DataView` and `Buffer`. A view's *kind* is its index in `VIEW_CLASSES`.
 *
 * @module
 */

import { bufferPrototype, viewAsBuffer } from "../../runtime/bytes.ts";
import { malformed, Refusal } from "./failures.ts";
import { VIEW_CLASSES } from "./format.ts";

interface ViewClass {
  new (buffer: ArrayBufferLike, byteOffset: number, length: number): ArrayBufferView;
  readonly prototype: object;
  readonly BYTES_PER_ELEMENT?: number;
}

const UINT8_ARRAY = VIEW_CLASSES.indexOf("Uint8Array");
const BUFFER = VIEW_CLASSES.indexOf("Buffer");
const classes = VIEW_CLASSES.map((name): ViewClass | undefined => Reflect.get(globalThis, name));
const prototypes = classes.map((View, kind) => kind === BUFFER ? bufferPrototype : View?.prototype);

/** Browsers hide `SharedArrayBuffer` from pages that are not isolated. */
export const sharedBufferPrototype: object | undefined = globalThis.SharedArrayBuffer?.prototype;

/** The kind of the views that have this prototype, or -1. */
export function viewKindOf(prototype: object): number {
  return prototypes.indexOf(prototype);
}

/** Whether `value` is a `SharedArrayBuffer`, of any realm. */
export function isShared(value: unknown): value is SharedArrayBuffer {
  return !(value instanceof ArrayBuffer) && Object.prototype.toString.call(value) === "[object SharedArrayBuffer]";
}

/** The bytes of an unshared buffer or view, not copied. */
export function bytesOf(source: ArrayBuffer | ArrayBufferView): Uint8Array {
  try {
    if (!ArrayBuffer.isView(source)) return new Uint8Array(source, 0, source.byteLength);
    return new Uint8Array(source.buffer, source.byteOffset, source.byteLength);
  } catch {
    throw Refusal.detached();
  }
}

/** Makes a view of the given kind over all of `bytes`. */
export function viewOver(kind: number, bytes: Uint8Array): object {
  // V8 keeps a small array on its own heap, and takes half a microsecond to move it out when asked for its buffer.
  return kind === UINT8_ARRAY ? bytes : makeView(kind, bytes.buffer, 0, bytes.length);
}

/** Makes a view of the given kind, after checking the untrusted kind, offset and length. */
export function makeView(kind: number, buffer: ArrayBufferLike, byteOffset: number, byteLength: number): object {
  if (kind >= classes.length) throw malformed(`it has a view of unknown kind ${kind}`);
  const View = classes[kind];
  const size = View?.BYTES_PER_ELEMENT ?? 1;
  const inBounds = byteOffset >= 0 && byteLength >= 0 && byteOffset + byteLength <= buffer.byteLength;
  if (!inBounds || byteOffset % size !== 0 || byteLength % size !== 0) {
    throw malformed(`a ${VIEW_CLASSES[kind]} does not fit its buffer`);
  }
  if (kind === BUFFER) return viewAsBuffer(buffer, byteOffset, byteLength);
  if (View === undefined) throw malformed(`this runtime has no ${VIEW_CLASSES[kind]}`);
  return new View(buffer, byteOffset, byteLength / size);
}
