/**
 * A stand-in for `@std/assert`, which is not on npm. It keeps the real signatures, so the tests run against either.
 * Equality is that of `node:assert/strict`, which is the stricter: it tells `0` from `-0` and compares errors' messages.
 *
 * @module
 */
import { AssertionError, deepStrictEqual, notStrictEqual, strictEqual } from "node:assert/strict";
import { inspect, isDeepStrictEqual } from "node:util";

export { AssertionError };

// deno-lint-ignore no-explicit-any -- a constructor with any parameters has no other type
type Class<T = unknown> = abstract new (...args: any[]) => T;

function raise(problem: string, msg?: string): never {
  throw new AssertionError({ message: msg ? `${problem}: ${msg}` : problem });
}

/** Adds `msg` to a failure's diff, which `node:assert` would replace with it. */
function annotated(check: () => void, msg?: string): void {
  try {
    check();
  } catch (error) {
    if (!msg) throw error;
    raise(msg, (error as Error).message);
  }
}

/**
 * Once Deno 2.9 has compared cyclic values, its `node:assert` finds a value that holds one object twice unequal to one
 * that holds two copies. So arrays and plain objects that seem to differ are compared again, part by part.
 */
function isEqual(a: unknown, b: unknown): boolean {
  if (isDeepStrictEqual(a, b)) return true;
  if (!isRecord(a) || !isRecord(b) || Array.isArray(a) !== Array.isArray(b)) return false;
  const keys = Reflect.ownKeys(a);
  return keys.length === Reflect.ownKeys(b).length &&
    keys.every((key) => Object.hasOwn(b, key) && isEqual(a[key], b[key]));
}

function isRecord(value: unknown): value is Record<PropertyKey, unknown> {
  return Object(value) === value && [Object.prototype, Array.prototype].includes(Object.getPrototypeOf(value));
}

export function fail(msg?: string): never {
  raise("Failed assertion", msg);
}

export function assert(expr: unknown, msg = ""): asserts expr {
  if (!expr) raise(msg || `Expected ${inspect(expr)} to be truthy`);
}

export function assertFalse(expr: unknown, msg = ""): asserts expr is false | 0 | 0n | "" | null | undefined {
  if (expr) raise(msg || `Expected ${inspect(expr)} to be falsy`);
}

export function assertEquals<T>(actual: T, expected: T, msg?: string): void {
  if (!isEqual(actual, expected)) annotated(() => deepStrictEqual(actual, expected), msg);
}

export function assertNotEquals<T>(actual: T, expected: T, msg?: string): void {
  if (isEqual(actual, expected)) raise(`Expected anything but ${inspect(expected)}`, msg);
}

export function assertStrictEquals<T>(actual: unknown, expected: T, msg?: string): asserts actual is T {
  annotated(() => strictEqual(actual, expected), msg);
}

export function assertNotStrictEquals<T>(actual: T, expected: T, msg?: string): void {
  annotated(() => notStrictEqual(actual, expected), msg);
}

export function assertGreater<T>(actual: T, expected: T, msg?: string): void {
  if (!(actual > expected)) raise(`Expected ${inspect(actual)} > ${inspect(expected)}`, msg);
}

export function assertGreaterOrEqual<T>(actual: T, expected: T, msg?: string): void {
  if (!(actual >= expected)) raise(`Expected ${inspect(actual)} >= ${inspect(expected)}`, msg);
}

export function assertLess<T>(actual: T, expected: T, msg?: string): void {
  if (!(actual < expected)) raise(`Expected ${inspect(actual)} < ${inspect(expected)}`, msg);
}

export function assertLessOrEqual<T>(actual: T, expected: T, msg?: string): void {
  if (!(actual <= expected)) raise(`Expected ${inspect(actual)} <= ${inspect(expected)}`, msg);
}

export function assertInstanceOf<T extends Class>(
  actual: unknown,
  expectedType: T,
  msg = "",
): asserts actual is InstanceType<T> {
  if (!(actual instanceof expectedType)) raise(`Expected ${inspect(actual)} to be a ${expectedType.name}`, msg);
}

export function assertMatch(actual: string, expected: RegExp, msg?: string): void {
  if (!expected.test(actual)) raise(`Expected ${inspect(actual)} to match ${expected}`, msg);
}

export function assertNotMatch(actual: string, expected: RegExp, msg?: string): void {
  if (expected.test(actual)) raise(`Expected ${inspect(actual)} not to match ${expected}`, msg);
}

export function assertStringIncludes(actual: string, expected: string, msg?: string): void {
  if (!actual.includes(expected)) raise(`Expected ${inspect(actual)} to contain ${inspect(expected)}`, msg);
}

function isObject(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === "object" && value !== null;
}

function containsSubset(actual: unknown, subset: unknown): boolean {
  if (isDeepStrictEqual(actual, subset)) return true;
  if (!isObject(actual) || !isObject(subset) || subset instanceof Date || subset instanceof RegExp) return false;
  if (subset instanceof Set) return actual instanceof Set && [...subset].every((item) => actual.has(item));
  if (subset instanceof Map) {
    return actual instanceof Map &&
      [...subset].every(([key, value]) => actual.has(key) && containsSubset(actual.get(key), value));
  }
  if (Array.isArray(subset)) {
    return Array.isArray(actual) && subset.length <= actual.length &&
      subset.every((item, index) => containsSubset(actual[index], item));
  }
  return Reflect.ownKeys(subset).every((key) => key in actual && containsSubset(actual[key], subset[key]));
}

export function assertObjectMatch(
  // deno-lint-ignore no-explicit-any -- unlike `unknown`, this admits interfaces and class instances
  actual: Record<PropertyKey, any>,
  expected: Record<PropertyKey, unknown>,
  msg?: string,
): void {
  if (containsSubset(actual, expected)) return;
  raise(`Expected ${inspect(actual, { depth: 6 })} to match ${inspect(expected, { depth: 6 })}`, msg);
}

/** What follows the function in both forms of `assertThrows` and `assertRejects`. */
type Expectation = [classOrMsg?: Class<Error> | string, msgIncludes?: string, msg?: string];

function messageOf([classOrMsg, , msg]: Expectation): string | undefined {
  return typeof classOrMsg === "string" ? classOrMsg : msg;
}

function checkThrown(thrown: unknown, [errorClass, msgIncludes, msg]: Expectation): unknown {
  if (typeof errorClass !== "function") return thrown;
  assertInstanceOf(thrown, errorClass, msg);
  if (msgIncludes !== undefined) assertStringIncludes(thrown.message, msgIncludes, msg);
  return thrown;
}

export function assertThrows(fn: () => unknown, msg?: string): unknown;
export function assertThrows<E extends Error = Error>(
  fn: () => unknown,
  ErrorClass: Class<E>,
  msgIncludes?: string,
  msg?: string,
): E;
export function assertThrows(fn: () => unknown, ...expectation: Expectation): unknown {
  try {
    fn();
  } catch (thrown) {
    return checkThrown(thrown, expectation);
  }
  raise("Expected the function to throw", messageOf(expectation));
}

export function assertRejects(fn: () => PromiseLike<unknown>, msg?: string): Promise<unknown>;
export function assertRejects<E extends Error = Error>(
  fn: () => PromiseLike<unknown>,
  ErrorClass: Class<E>,
  msgIncludes?: string,
  msg?: string,
): Promise<E>;
export async function assertRejects(fn: () => PromiseLike<unknown>, ...expectation: Expectation): Promise<unknown> {
  let promise: PromiseLike<unknown>;
  try {
    promise = fn();
  } catch (thrown) {
    raise(`Expected the function to reject, but it threw ${inspect(thrown)}`, messageOf(expectation));
  }
  try {
    await promise;
  } catch (thrown) {
    return checkThrown(thrown, expectation);
  }
  raise("Expected the function to reject", messageOf(expectation));
}
