/**
 * Gives objects and arrays properties whose keys cannot be trusted.
 *
 * @module
 */

import { builtin, isDeno } from "../../runtime/host.ts";
import { NONE } from "./encoded.ts";

const LAST_INDEX = 2 ** 32 - 2;
const MAX_INDEX_DIGITS = 10;

/** Up to this index, room for every element costs little more than the object itself. */
const MAX_DENSE_INDEX = 16;

/** Whether `key` names an element of an array. */
export function isIndex(key: string): boolean {
  if (key.length > MAX_INDEX_DIGITS) return false;
  const index = Number(key) >>> 0;
  return index <= LAST_INDEX && String(index) === key;
}

/**
 * Above this length, `util.inspect`, which can skip the elements, finds an array's named keys faster than
 * `Object.keys`.
 */
const MAX_LISTED_LENGTH = isDeno ? 256 : 32;
const NO_ELEMENTS = {
  maxArrayLength: 0,
  depth: 0,
  customInspect: false,
  breakLength: Infinity,
  showHidden: false,
  colors: false,
};

/** The last index of a short array, by its length. */
const LAST_KEYS = Array.from({ length: MAX_LISTED_LENGTH + 1 }, (_, length) => `${length - 1}`);

let inspect: ((value: unknown, options: object) => string) | undefined;

/** An array's enumerable keys other than its indices, such as the `groups` of a match. */
export function namedKeysOf(array: readonly unknown[]): readonly string[] {
  if (array.length > MAX_LISTED_LENGTH) {
    inspect ??= builtin<{ inspect: typeof inspect }>("util")?.inspect;
    if (/^[^:]* more items ]$/.test(inspect?.(array, NO_ELEMENTS) ?? "")) return NONE;
  }
  const keys = Object.keys(array);
  // Indices come first.
  return keys.length === 0 || (keys.length === array.length && keys[keys.length - 1] === LAST_KEYS[keys.length])
    ? NONE
    : keys.filter((key) => !isIndex(key));
}

/** Whether `object[key] = value` on a plain object just adds one property, at the usual cost. */
export function isAssignable(key: string): boolean {
  return !(key in Object.prototype) && !isFarIndex(key);
}

/** Adds an own property, whatever the prototype says about `key`, and at a cost that does not depend on it. */
export function define(target: object, key: string, value: unknown, enumerable: boolean): void {
  if (isFarIndex(key) && !Array.isArray(target)) makeSparse(target);
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

/** An array of holes, which takes no memory for them. */
export function sparseArray(length: number): unknown[] {
  const array: unknown[] = [];
  if (length > MAX_DENSE_INDEX) makeSparse(array);
  array.length = length;
  return array;
}

function isFarIndex(key: string): boolean {
  return isIndex(key) && Number(key) > MAX_DENSE_INDEX;
}

/**
 * Switches `target` to sparse elements by briefly setting a huge index. Otherwise the runtime would allocate every
 * element up to the highest index or the length.
 */
function makeSparse(target: object): void {
  if (LAST_INDEX in target) return;
  Reflect.set(target, LAST_INDEX, undefined);
  Reflect.deleteProperty(target, LAST_INDEX);
}

/** Returns the runtime's interned copy of `key`, which inline caches compare by identity. */
export function interned(key: string): string {
  return Object.keys({ [key]: true })[0];
}

/**
 * Sets an object's field number `index`. The cases differ in nothing but their inline caches: with one each, every case
 * sees one key and one layout for as long as a program sends one shape, and is then several times faster.
 */
export function assign(object: Record<string, unknown>, index: number, key: string, value: unknown): void {
  if (index === 0) object[key] = value;
  else if (index === 1) object[key] = value;
  else if (index === 2) object[key] = value;
  else if (index === 3) object[key] = value;
  else if (index === 4) object[key] = value;
  else if (index === 5) object[key] = value;
  else if (index === 6) object[key] = value;
  else object[key] = value;
}
