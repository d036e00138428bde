/**
 * An object's *shape* is its list of keys. A message spells each shape out once and then refers to it by number. Most
 * programs send the same few shapes again and again, so each side remembers their encoded form.
 *
 * @module
 */

import { NONE } from "./encoded.ts";
import { malformed } from "./failures.ts";
import { interned, isAssignable } from "./properties.ts";
import type { Reader } from "./reader.ts";
import type { Writer } from "./writer.ts";

/** A longer key list is a dictionary's and unlikely to recur. This also keeps aligned blobs out of the caches. */
const MAX_CACHED_WORDS = 255;

const MAX_CACHED_SHAPES = 1024;
const MAX_SHAPES_PER_KEY = 16;

interface WrittenShape {
  readonly keys: readonly string[];
  /** The key list, led by its size. Empty if that is too long to be kept beyond its message. */
  readonly words: readonly number[];
  /** The last message that wrote out the keys, and the shape's number in that message. */
  message: number;
  number: number;
}

/**
 * The caches' admission filter. A shape is cached only when it is seen again, so that one-off shapes do not evict the
 * rest.
 */
class SeenHashes {
  readonly #hashes = new Int32Array(MAX_CACHED_SHAPES);

  isSecond(hash: number): boolean {
    const slot = (Math.imul(hash, 0x9e37_79b1) >>> 16) % MAX_CACHED_SHAPES;
    const wasSeen = this.#hashes[slot] === hash;
    this.#hashes[slot] = hash;
    return wasSeen;
  }
}

/** Numbers and writes the shapes of one message after another. */
export class ShapeWriter {
  readonly #writer: Writer;
  /** By last key, since the first is so often `id` or `type`. */
  readonly #cache: Shapes = new Map();
  /** Shapes that have been seen in this message only, also by last key. */
  readonly #fresh: Shapes = new Map();
  #last: WrittenShape | undefined = undefined;
  #lastWide: readonly string[] | undefined = undefined;
  readonly #seenHashes = new SeenHashes();
  #cached = 0;
  #message = 0;
  #count = 0;

  constructor(writer: Writer) {
    this.#writer = writer;
  }

  /** Writes an object's token, and its keys if they are new to this message. */
  write(tag: number, keys: readonly string[]): void {
    const shape = this.#find(keys);
    if (shape?.message === this.#message) return this.#writer.token(tag, shape.number);
    const number = this.#count++;
    this.#writer.token(tag, number);
    if (shape === undefined) return this.#writeKeys(keys, number);
    shape.message = this.#message;
    shape.number = number;
    this.#writer.words(shape.words);
  }

  /** Whether the previous object with very many keys had these same keys, in which case a shape pays off. */
  isRepeated(keys: readonly string[]): boolean {
    const last = this.#lastWide;
    this.#lastWide = keys;
    return last !== undefined && sameKeys(last, keys);
  }

  /** Starts the next message. */
  reset(): void {
    this.#message++;
    this.#count = 0;
    this.#lastWide = undefined;
    if (this.#fresh.size > 0) this.#fresh.clear();
    if (this.#last?.words.length === 0) this.#last = undefined;
  }

  #find(keys: readonly string[]): WrittenShape | undefined {
    if (this.#last !== undefined && sameKeys(this.#last.keys, keys)) return this.#last;
    return this.#last = lookUp(this.#cache, keys) ?? lookUp(this.#fresh, keys);
  }

  #writeKeys(keys: readonly string[], number: number): void {
    const writer = this.#writer;
    const start = writer.position;
    writer.word(0);
    for (const key of keys) writer.inlineString(key);
    if (writer.measuring) return;
    const size = writer.position - start - 1;
    writer.setWord(start, size);
    const words = size > MAX_CACHED_WORDS ? [] : writer.wordsSince(start);
    this.#last = { keys, words, message: this.#message, number };
    const hash = words.reduce((hash, word) => (hash << 5) - hash + word | 0, 0);
    if (words.length === 0) return;
    if (this.#seenHashes.isSecond(hash)) this.#remember(this.#last);
    else if (this.#fresh.size < MAX_CACHED_SHAPES) addShape(this.#fresh, this.#last);
  }

  #remember(shape: WrittenShape): void {
    if (++this.#cached > MAX_CACHED_SHAPES) {
      this.#cache.clear();
      this.#cached = 1;
    }
    addShape(this.#cache, shape);
  }
}

type Shapes = Map<string | undefined, WrittenShape[]>;

function lookUp(shapes: Shapes, keys: readonly string[]): WrittenShape | undefined {
  const candidates = shapes.get(keys.at(-1)) ?? NONE;
  for (let i = 0; i < candidates.length; i++) if (sameKeys(candidates[i].keys, keys)) return candidates[i];
  return undefined;
}

function addShape(shapes: Shapes, shape: WrittenShape): void {
  const candidates = shapes.get(shape.keys.at(-1));
  if (candidates === undefined) shapes.set(shape.keys.at(-1), [shape]);
  else if (candidates.unshift(shape) > MAX_SHAPES_PER_KEY) candidates.pop();
}

function sameKeys(a: readonly string[], b: readonly string[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

/** A shape as the decoder knows it. */
export interface Shape {
  readonly keys: readonly string[];
  /** Whether plain assignment is safe for every key. */
  readonly assignable: boolean;
  /** The key list, if the shape is cached. */
  readonly words: readonly number[];
}

/** A direct-mapped cache, by the hash of a shape's words. A collision evicts, so no input can make a lookup slow. */
const readShapes = new Array<Shape | undefined>(MAX_CACHED_SHAPES).fill(undefined);
const readHashes = new SeenHashes();
let lastRead: Shape | undefined;

/** Reads a key list, led by its size. */
export function readShape(reader: Reader): Shape {
  const size = reader.word();
  if (size > MAX_CACHED_WORDS) return parseShape(reader, size, []);
  if (lastRead?.words.length === size && reader.skipIfAhead(lastRead.words)) return lastRead;
  const hash = reader.hashAhead(size);
  const slot = hash % MAX_CACHED_SHAPES;
  const known = readShapes[slot];
  if (known?.words.length === size && reader.skipIfAhead(known.words)) return lastRead = known;
  if (!readHashes.isSecond(hash)) return parseShape(reader, size, []);
  return readShapes[slot] = parseShape(reader, size, reader.wordsAhead(size));
}

function parseShape(reader: Reader, size: number, words: readonly number[]): Shape {
  const end = reader.remaining - size;
  const keys: string[] = [];
  let assignable = true;
  while (reader.remaining > end) {
    const key = interned(reader.string());
    keys.push(key);
    assignable &&= isAssignable(key);
  }
  if (reader.remaining !== end) throw malformed("a key runs past the end of its list");
  return { keys, assignable, words };
}
