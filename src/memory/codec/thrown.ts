/**
 * Encodes whatever a body threw. A failure must always reach the owner, so what cannot be copied is described instead.
 *
 * @module
 */

import { copy } from "./copy.ts";
import type { Encoded } from "./encoded.ts";
import { encode } from "./encoder.ts";
import { blankError, DOM_EXCEPTION, errorKindOf, fieldsOf } from "./error_fields.ts";
import { CopyError } from "./failures.ts";
import { Dialect, MAX_DEPTH } from "./format.ts";
import { define, sparseArray } from "./properties.ts";
import { isError, prototypeChainOf } from "./realms.ts";

/** Roughly the most that is kept of one thrown value. */
const BUDGET_BYTES = 2 ** 24;

/** What each field or element is charged, which also ends the walk of getters that invent objects for ever. */
const BYTES_PER_ENTRY = 64;

/** How much is kept of a string that is over the budget. */
const EXCERPT_LENGTH = 200;

const UNREADABLE = "[a value that throws when read]";
const TOO_LARGE = "[a value too large to copy]";
const TOO_DEEP = "[a value nested too deeply to copy]";

/**
 * Encodes a thrown value, and never throws. Values in it that are uncopyable, too deep, too large (beyond about 16 MiB
 * in all) or that throw when read become short strings, such as `"[a function]"`.
 */
export function encodeThrown(thrown: unknown, dialect: Dialect = Dialect.threads): Encoded {
  try {
    return encode(new Salvager(dialect).value(thrown, 0), dialect);
  } catch {
    return encode(UNREADABLE);
  }
}

/** Builds a copyable substitute for a value, reading each of its properties once. */
class Salvager {
  readonly #substitutes = new Map<unknown, unknown>();
  readonly #dialect: Dialect;
  #budget = BUDGET_BYTES;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
  }

  value(value: unknown, depth: number): unknown {
    if (typeof value === "string") return this.#string(value);
    if (typeof value === "number" || typeof value === "boolean" || value === undefined || value === null) return value;
    if (this.#substitutes.has(value)) return this.#substitutes.get(value);
    try {
      if (typeof value !== "object" || !isContainer(value)) return this.#leaf(value);
      if (depth === MAX_DEPTH) return TOO_DEEP;
      if (isError(value)) return this.#error(value, depth + 1);
      const [prototype] = prototypeChainOf(value);
      if (prototype === Map.prototype) return this.#map(value as Map<unknown, unknown>, depth + 1);
      if (prototype === Set.prototype) return this.#set(value as Set<unknown>, depth + 1);
      return this.#record(value, depth + 1);
    } catch (thrown) {
      return this.#remember(value, describe(thrown));
    }
  }

  #string(text: string): string {
    if (this.#spend(text.length * 2) || text.length <= EXCERPT_LENGTH) return text;
    return `${text.slice(0, EXCERPT_LENGTH)}… [${text.length} characters in all]`;
  }

  #leaf(value: unknown): unknown {
    if (this.#budget < BYTES_PER_ENTRY) return TOO_LARGE;
    return this.#remember(value, this.#spend(encode(value, this.#dialect).byteLength) ? copy(value) : TOO_LARGE);
  }

  /** A plain object or an array. */
  #record(source: object, depth: number): unknown {
    const isArray = Array.isArray(source);
    // Listing the keys of a long array is slow, and a dense one that long cannot fit the budget anyway.
    if (isArray && isDenseBeyond(source, this.#budget / BYTES_PER_ENTRY)) return this.#remember(source, TOO_LARGE);
    const keys = Object.keys(source);
    if (!this.#spendOnKeys(keys)) return this.#remember(source, TOO_LARGE);
    const bare = Object.getPrototypeOf(source) === null;
    const substitute = this.#remember(source, isArray ? sparseArray(source.length) : bare ? Object.create(null) : {});
    for (let i = 0; i < keys.length; i++) define(substitute, keys[i], this.value(read(source, keys[i]), depth), true);
    return substitute;
  }

  #error(error: Error, depth: number): unknown {
    const kind = errorKindOf(error);
    let fields = fieldsOf(error, kind);
    if (!this.#spendOnKeys(fields.map(({ key }) => key))) {
      fields = fields.filter(({ key }) => key === "name" || key === "message" || key === "stack");
      if (depth > 1) return this.#remember(error, TOO_LARGE);
    }
    const text = (key: string) => kind === DOM_EXCEPTION ? this.#string(String(read(error, key))) : "";
    const substitute = this.#remember(error, blankError(kind, text("name"), text("message")));
    for (let i = 0; i < fields.length; i++) {
      const { key, enumerable } = fields[i];
      define(substitute, key, this.value(read(error, key), depth), enumerable);
    }
    return substitute;
  }

  #map(map: ReadonlyMap<unknown, unknown>, depth: number): unknown {
    if (!this.#spend(map.size * 2 * BYTES_PER_ENTRY)) return this.#remember(map, TOO_LARGE);
    const substitute = this.#remember(map, new Map<unknown, unknown>());
    const entries = [...Map.prototype.entries.call(map)];
    for (let i = 0; i < entries.length; i++) {
      substitute.set(this.value(entries[i][0], depth), this.value(entries[i][1], depth));
    }
    return substitute;
  }

  #set(set: ReadonlySet<unknown>, depth: number): unknown {
    if (!this.#spend(set.size * BYTES_PER_ENTRY)) return this.#remember(set, TOO_LARGE);
    const substitute = this.#remember(set, new Set<unknown>());
    const values = [...Set.prototype.values.call(set)];
    for (let i = 0; i < values.length; i++) substitute.add(this.value(values[i], depth));
    return substitute;
  }

  #remember<T>(original: unknown, substitute: T): T {
    if (typeof original !== "bigint") this.#substitutes.set(original, substitute);
    return substitute;
  }

  #spendOnKeys(keys: readonly string[]): boolean {
    return this.#spend(keys.reduce((bytes, key) => bytes + BYTES_PER_ENTRY + key.length * 2, 0));
  }

  /**
   * Takes `bytes` from the budget and returns true, or takes nothing, so that one huge value does not crowd out the
   * rest.
   */
  #spend(bytes: number): boolean {
    if (bytes > this.#budget) return false;
    this.#budget -= bytes;
    return true;
  }
}

function isContainer(value: object): boolean {
  const [prototype = null] = prototypeChainOf(value);
  if (prototype === Array.prototype) return Array.isArray(value);
  return [Object.prototype, null, Map.prototype, Set.prototype].includes(prototype) || isError(value);
}

function isDenseBeyond(array: readonly unknown[], count: number): boolean {
  return array.length > count && 0 in array && Math.floor(count) in array && array.length - 1 in array;
}

function read(source: object, key: string): unknown {
  try {
    return Reflect.get(source, key);
  } catch {
    return UNREADABLE;
  }
}

function describe(thrown: unknown): string {
  try {
    return thrown instanceof CopyError ? `[${thrown.reason}]` : UNREADABLE;
  } catch {
    return UNREADABLE; // A proxy was thrown.
  }
}
