import { Buffer } from "node:buffer";
import { assert, assertEquals, assertStrictEquals } from "@std/assert";

export const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString("hex").replace(/.{8}(?!$)/g, "$& ");

/** Stricter than `assertEquals`: also prototypes, key order, holes, enumerability and which objects are one. */
export function assertSame(actual: unknown, expected: unknown, copies = new Map<object, unknown>()): void {
  if (typeof expected !== "object" || expected === null) return assertStrictEquals(actual, expected);
  if (copies.has(expected)) return assertStrictEquals(actual, copies.get(expected));
  copies.set(expected, actual);
  assert(typeof actual === "object" && actual !== null && actual !== expected);
  assertStrictEquals(Object.getPrototypeOf(actual), Object.getPrototypeOf(expected));
  const [actualParts, expectedParts] = [childrenOf(actual), childrenOf(expected)];
  assertEquals(actualParts.length, expectedParts.length);
  for (let i = 0; i < expectedParts.length; i++) assertSame(actualParts[i], expectedParts[i], copies);
}

function childrenOf(value: object): unknown[] {
  if (value instanceof ArrayBuffer) return [hex(new Uint8Array(value))];
  if (ArrayBuffer.isView(value)) return [hex(new Uint8Array(value.buffer, value.byteOffset, value.byteLength))];
  if (value instanceof Map || value instanceof Set) return [...value.keys(), ...value.values()];
  if (value instanceof URL) return [value.href];
  if ([Number, String, Boolean, BigInt].some((Box) => value instanceof Box)) return [value.valueOf()];
  if (value instanceof Date) return [value.getTime()];
  if (value instanceof RegExp) return [value.source, value.flags, value.lastIndex];
  const keys = Object.getOwnPropertyNames(value);
  const isEnumerable = (key: string) => Object.prototype.propertyIsEnumerable.call(value, key);
  return keys.flatMap((key) => [key, isEnumerable(key), Reflect.get(value, key)]);
}
