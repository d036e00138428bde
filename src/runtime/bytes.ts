/**
 * Moving text and bytes in and out of a buffer, by the fastest means that each runtime has. Every path gives the same
 * result, and a host without `Buffer` needs only the language and `TextEncoder`.
 *
 * @module
 */

import { isBun, isDeno } from "./host.ts";

/** The part of Node's `Buffer` that is used here. Its per-encoding methods skip the parsing of arguments. */
interface HostBuffer extends Uint8Array {
  latin1Slice(start: number, end: number): string;
  ucs2Slice(start: number, end: number): string;
  latin1Write(text: string, start: number, byteLength: number): number;
  ucs2Write(text: string, start: number, byteLength: number): number;
  fill(value: number | Uint8Array, start?: number, end?: number): this;
}

interface HostBufferClass {
  readonly prototype: HostBuffer;
  from(buffer: ArrayBufferLike, byteOffset?: number, byteLength?: number): HostBuffer;
  byteLength(text: string): number;
}

interface Host {
  readonly Buffer?: HostBufferClass;
  readonly process?: { getBuiltinModule?(name: "node:buffer"): { Buffer: HostBufferClass } | undefined };
  readonly navigator?: { readonly userAgent?: string };
}

const host = globalThis as unknown as Host;
const HostBuffer = host.Buffer ?? host.process?.getBuiltinModule?.("node:buffer")?.Buffer;

/** False for a bundler's stand-in for `Buffer`, which lacks the per-encoding methods. */
const hasNativeBuffer = typeof HostBuffer?.prototype.latin1Slice === "function";

/** Deno 2.9 writes Latin-1 and UTF-16 in JavaScript, 10 times slower than the portable paths. */
const writesTextNatively = hasNativeBuffer && !isDeno;

/** Node 24 runs `set` on shared memory word by word, but `fill` as one `memcpy`, which is 3 times faster. */
const fillsFasterThanItSets = hasNativeBuffer && host.navigator?.userAgent?.startsWith("Node.js") === true;
const MIN_FILL_BYTES = 4096;

/** How many code units are passed to one call of `String.fromCharCode`. They all go on the stack. */
const UNITS_PER_CALL = 1024;

/**
 * A reusable argument list for each length of text for which V8's `String.fromCharCode` beats a call into the runtime.
 */
const shortTexts = Array.from({ length: isBun ? 0 : 17 }, (_, length) => Array.from({ length }, () => 0));

const textEncoder = new TextEncoder();

/** The prototype of the host's `Buffer`, if it has one. */
export const bufferPrototype: object | undefined = HostBuffer?.prototype;

/** Views over one whole buffer, shared or not. */
export interface Region {
  readonly bytes: Uint8Array;
  readonly units: Uint16Array;
  readonly words: Int32Array;
  readonly data: DataView;
  readonly native: HostBuffer | undefined;
}

/** Makes the views of `buffer`. That costs more than a small message does, so keep the result. */
export function regionOf(buffer: ArrayBufferLike): Region {
  return {
    bytes: new Uint8Array(buffer),
    units: new Uint16Array(buffer, 0, Math.floor(buffer.byteLength / 2)),
    words: new Int32Array(buffer, 0, Math.floor(buffer.byteLength / 4)),
    data: new DataView(buffer),
    native: hasNativeBuffer ? HostBuffer?.from(buffer) : undefined,
  };
}

/** Views part of `buffer` as a `Buffer`, or as a `Uint8Array` on a host that has none. */
export function viewAsBuffer(buffer: ArrayBufferLike, byteOffset: number, byteLength: number): Uint8Array {
  return HostBuffer?.from(buffer, byteOffset, byteLength) ?? new Uint8Array(buffer, byteOffset, byteLength);
}

/** Whether every code unit of `text` is below 128. */
export function isAscii(text: string): boolean {
  return HostBuffer ? HostBuffer.byteLength(text) === text.length : !/[\x80-\uffff]/.test(text);
}

/** Writes `text`, which must be ASCII, as one byte a character. */
export function writeAscii(region: Region, start: number, text: string): void {
  if (writesTextNatively && region.native) region.native.latin1Write(text, start, text.length);
  else textEncoder.encodeInto(text, region.bytes.subarray(start, start + text.length));
}

/** Writes the code units of `text`, lone surrogates included, from the even byte offset `start`. */
export function writeUtf16(region: Region, start: number, text: string): void {
  if (writesTextNatively && region.native) {
    region.native.ucs2Write(text, start, text.length * 2);
  } else {
    const { units } = region;
    for (let i = 0, at = start >>> 1; i < text.length; i++) units[at++] = text.charCodeAt(i);
  }
}

/** Copies `source` to the byte offset `start`. */
export function writeBytes(region: Region, start: number, source: Uint8Array): void {
  if (fillsFasterThanItSets && region.native && source.length >= MIN_FILL_BYTES) {
    region.native.fill(source, start, start + source.length);
  } else {
    region.bytes.set(source, start);
  }
}

/** Reads the bytes from `start` to `end` as one code unit each. */
export function readLatin1(region: Region, start: number, end: number): string {
  if (end - start < shortTexts.length) {
    const units = shortTexts[end - start];
    for (let i = 0; i < units.length; i++) units[i] = region.bytes[start + i];
    return String.fromCharCode.apply(undefined, units);
  }
  return region.native ? region.native.latin1Slice(start, end) : fromCodeUnits(region.bytes.subarray(start, end));
}

/** Reads the bytes from `start` to `end`, both even, as code units, lone surrogates included. */
export function readUtf16(region: Region, start: number, end: number): string {
  if (region.native) return region.native.ucs2Slice(start, end);
  return fromCodeUnits(region.units.subarray(start / 2, end / 2));
}

/** Copies the bytes from `start` to `end` into a buffer of their own. */
export function readBytes(region: Region, start: number, end: number): Uint8Array {
  // Unlike `slice`, the constructor does not zero the memory that it is about to overwrite.
  return new Uint8Array(region.bytes.subarray(start, end));
}

// `TextDecoder` will not do: its "latin1" is Windows-1252, and its UTF-16 replaces lone surrogates.
function fromCodeUnits(units: Uint8Array | Uint16Array): string {
  let text = "";
  for (let i = 0; i < units.length; i += UNITS_PER_CALL) {
    text += Reflect.apply(String.fromCharCode, undefined, units.subarray(i, i + UNITS_PER_CALL));
  }
  return text;
}
