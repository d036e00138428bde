/**
 * C-style structs in the heap, the one buffer that all threads share.
 *
 * Threads cannot share JavaScript objects, so shared state is kept in *records*: groups of 32-bit words in the heap. An
 * *address* is the index of a record's first word. It serves as a pointer, and 0 is null. `struct` describes a record's
 * layout, and allocates nothing:
 *
 * ```text
 * const Tally = struct({
 *   count: "int", // word 0
 *   totalMs: "float", // words 2 and 3, as floats are aligned
 *   waiting: Queue, // words 4 to 7, an embedded record
 * });
 *
 * const tally = allocate(Tally.words); // an address. In C:
 * Tally.count[tally]++; // tally->count++
 * Tally.totalMs[wide(tally)] += 0.5; // tally->totalMs += 0.5
 * push(tally + Tally.waiting, message); // push(&tally->waiting, message)
 * Queue.size[tally + Tally.waiting]; // tally->waiting.size
 * ```
 *
 * An `int` field is an `Int32Array` over the whole heap that starts at the field's offset, so indexing it by an address
 * reaches that record's field. `Atomics.load(Tally.count, tally)` works too. A `float` field is a `Float64Array`, whose
 * elements are two words long, so `wide` halves the address. An embedded record's field is just its offset.
 *
 * Nothing checks that an address holds the record that it is used as. A record that begins with another, as each node
 * kind's begins with `Node`, can be used as either.
 */

import { bufferOf, type Reservation } from "../runtime/reservation.ts";

/** The index of a record's first word. */
export type Address = number;

type Field = "int" | "float" | "alias" | { readonly words: number };

/**
 * The fields that `struct` returns, and the record's size as `words`. An `alias` is a second name for the `int` before
 * it, like a member of a C union: the two uses must never overlap in time.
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
 * Calls `bind` with the heap's buffer, as soon as there is one and whenever it changes, so that it can make views. No
 * placeholder is bound before that, because the JIT treats a property as a constant only while it has had one value.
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

/** Converts a record's address to the index for its `float` fields. */
export function wide(address: Address): number {
  return address >> 1;
}

function even(words: number): number {
  return words + (words & 1);
}

/** Untyped access: `Word.at[address]` is the word at `address`. */
export const Word = struct({ at: "int" });
