/**
 * Named fields for records in the engine's one buffer.
 *
 * An address is the index of a 32-bit word, and 0 means none. A field is a view of the whole buffer, shifted by the
 * field's offset, so that `Node.running[node]` is the `running` field of the record at `node`, to `Atomics` as well.
 */

import { bufferOf, type Reservation } from "../runtime/reservation.ts";

/** The index of a record's first word. */
export type Address = number;

type Field = "int" | "float" | "alias" | { readonly words: number };

/**
 * An `int` is indexed by the address, and a `float` by `wide(address)`. An embedded record is given as its offset, as
 * in `node + Node.inbox`. An `alias` is another name for the `int` before it, for a use that never overlaps with that.
 */
export type Struct<Layout> =
  & { readonly words: number }
  & {
    readonly [Name in keyof Layout]: Layout[Name] extends "int" | "alias" ? Int32Array
      : Layout[Name] extends "float" ? Float64Array
      : number;
  };

export const WORD_BYTES = 4;

const resets: (() => void)[] = [];
const binders: ((buffer: ArrayBufferLike) => void)[] = [];
let reservation: Reservation;
let buffer: ArrayBufferLike | undefined;

/** How much of the heap this thread's views reach. */
export let mappedWords = 0;

/** Calls `reset`, now and whenever the engine gets another heap. */
export function onAttach(reset: () => void): void {
  resets.push(reset);
  reset();
}

/**
 * Calls `bind` with the buffer to make views of, once there is one and whenever that changes. There is no stand-in before
 * it, since a compiler treats a field as a constant only while it has had one value.
 */
export function onMap(bind: (buffer: ArrayBufferLike) => void): void {
  binders.push(bind);
  if (buffer) bind(buffer);
}

/** Points every field of every struct on this thread at another heap. */
export function attach(heap: Reservation): void {
  reservation = heap;
  map(0);
  for (const reset of resets) reset();
}

/** Makes this thread's views reach at least `words`. */
export function map(words: number): void {
  buffer = bufferOf(reservation, words * WORD_BYTES);
  mappedWords = buffer.byteLength / WORD_BYTES;
  for (const bind of binders) bind(buffer);
}

/** Lays fields out in order. Floats and embedded records start on even words, as every record does. */
export function struct<const Layout extends Record<string, Field>>(layout: Layout): Struct<Layout> {
  const fields: Record<string, unknown> = {};
  // Defined rather than assigned, because V8 turns an object with many computed assignments into a hash table.
  const define = (name: string, value: unknown): unknown =>
    Object.defineProperty(fields, name, { value, writable: true, enumerable: true, configurable: true });

  let size = 0;
  for (const [name, field] of Object.entries(layout)) {
    const offset = field === "alias" ? size - 1 : field === "int" ? size : even(size);
    if (typeof field === "string") {
      const View = field === "float" ? Float64Array : Int32Array;
      onMap((buffer) => define(name, new View(buffer as ArrayBuffer, offset * WORD_BYTES)));
      size = offset + View.BYTES_PER_ELEMENT / WORD_BYTES;
    } else {
      define(name, offset);
      size = offset + field.words;
    }
  }
  define("words", even(size));
  return fields as Struct<Layout>;
}

/** Room for `count` embedded records in a row. */
export function repeat(record: { readonly words: number }, count: number): { readonly words: number } {
  return { words: record.words * count };
}

/** The index of a record's `float` fields. */
export function wide(address: Address): number {
  return address >> 1;
}

function even(words: number): number {
  return words + (words & 1);
}

/** A lone word, as in an array of addresses. */
export const Word = struct({ at: "int" });
