/**
 * Recognises the built-in classes of another realm, such as a `node:vm` context or a test runner's sandbox.
 *
 * @module
 */

import { ERROR_CLASSES, VIEW_CLASSES } from "./format.ts";

const NAMES: readonly string[] = [
  ..."Object Array Map Set Date RegExp ArrayBuffer SharedArrayBuffer Number String Boolean BigInt".split(" "),
  ...VIEW_CLASSES,
  ...ERROR_CLASSES,
];

const known = new WeakMap<object, object>();

/** Returns the value's prototype, with another realm's built-in one replaced by this realm's. */
export function prototypeOf(value: object): object | null {
  const prototype: object | null = Object.getPrototypeOf(value);
  const isCommon = prototype === Object.prototype || prototype === Array.prototype || prototype === null;
  return isCommon ? prototype : ownRealms(prototype);
}

/** Returns this realm's counterpart of a built-in prototype. Any other prototype is returned as it is. */
export function ownRealms(prototype: object): object {
  let own = known.get(prototype);
  if (own === undefined) known.set(prototype, own = counterpartOf(prototype) ?? prototype);
  return own;
}

/** Returns the value's prototype chain, nearest first, with each mapped by `ownRealms`. */
export function prototypeChainOf(value: object): object[] {
  const prototypes: object[] = [];
  // A proxy can invent prototypes for ever.
  for (
    let next = Object.getPrototypeOf(value);
    next !== null && prototypes.length < 100;
    next = Object.getPrototypeOf(next)
  ) {
    prototypes.push(ownRealms(next));
  }
  return prototypes;
}

export function isError(value: object): value is Error {
  return value instanceof Error || prototypeChainOf(value).includes(Error.prototype);
}

function counterpartOf(prototype: object): object | undefined {
  const maker: unknown = Object.getOwnPropertyDescriptor(prototype, "constructor")?.value;
  if (typeof maker !== "function" || maker.prototype !== prototype || !NAMES.includes(maker.name)) return undefined;
  const isNative = /\{\s*\[native code\]\s*\}\s*$/.test(Function.prototype.toString.call(maker));
  return isNative ? Reflect.get(globalThis, maker.name)?.prototype : undefined;
}
