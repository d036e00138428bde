/** Copying a closure's `state`, which stays on one thread, and so may keep its classes and functions. */

import { textOf } from "../runtime/describe.ts";
import { copy, prototypeChainOf, prototypeOf } from "./codec/mod.ts";

/** Classes whose contents cannot be read, so that a copy would look right and not work. */
const OPAQUE = [Promise, WeakMap, WeakSet];

/**
 * Returns a deep copy: by the codec if `value` could be a message, and otherwise one that keeps prototypes and
 * functions.
 */
export function replicate<T>(value: T): T {
  return builtInCopyOf(value) as T | undefined ?? replicaOf(value, new Map(), "state") as T;
}

/** Returns a copy of `state`, or throws a `TypeError` with the path to the value that cannot be copied. */
export function checkReplicable<T>(action: string, state: T): T {
  try {
    return replicate(state);
  } catch (cause) {
    throw new TypeError(`Cannot ${action}: ${textOf(cause)}`, { cause });
  }
}

function replicaOf(value: unknown, seen: Map<object, unknown>, path: string): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (seen.has(value)) return seen.get(value);
  const prototype = Object.getPrototypeOf(value);
  const { clone } = value as { clone?: unknown };
  const isPlain = [Object.prototype, Array.prototype, Map.prototype, Set.prototype, null].includes(prototypeOf(value));
  const whole = isPlain ? undefined : typeof clone === "function" ? clone.call(value) : builtInCopyOf(value);
  if (whole !== undefined) return seen.set(value, whole).get(value);
  if (!isPlain && isOpaque(value)) {
    const name = value.constructor?.name || "a class";
    throw new Error(
      `an instance of ${name} at ${path} has private parts, which cannot be copied. Give it a clone() method, or pass it in data`,
    );
  }

  const shell = Array.isArray(value) ? [] : value instanceof Map ? new Map() : value instanceof Set ? new Set() : {};
  seen.set(value, shell);
  const of = (child: unknown, accessor: string): unknown => replicaOf(child, seen, path + accessor);
  if (value instanceof Map) {
    for (const [key, item] of Map.prototype.entries.call(value)) {
      (shell as Map<unknown, unknown>).set(of(key, ".keys()"), of(item, ".values()"));
    }
  }
  if (value instanceof Set) {
    for (const item of Set.prototype.values.call(value)) (shell as Set<unknown>).add(of(item, ".values()"));
  }
  for (const key of Reflect.ownKeys(value)) {
    const field = Object.getOwnPropertyDescriptor(value, key)!;
    // An instance's own function is most likely an arrow, which would go on changing the original.
    if (!isPlain && typeof field.value === "function" && /\bthis\b/.test(`${field.value}`) && !field.value.prototype) {
      const remedy = "Make it a method, or give the class a clone() method";
      throw new Error(`the function at ${path}.${String(key)} is tied to its instance. ${remedy}`);
    }
    if ("value" in field) Object.assign(field, { value: of(field.value, `.${String(key)}`), writable: true });
    Object.defineProperty(shell, key, field);
  }
  return Object.setPrototypeOf(shell, prototype);
}

/** Returns the codec's copy of `value`, or `undefined` if it cannot be a message. */
function builtInCopyOf(value: unknown): unknown {
  try {
    return copy(value);
  } catch {
    return undefined;
  }
}

/** Whether `value` has state that reflection cannot reach: private fields, or a built-in class's internal slots. */
function isOpaque(value: object): boolean {
  if (OPAQUE.some((kind) => value instanceof kind)) return true;
  const classes = prototypeChainOf(value).map((prototype) => Reflect.get(prototype, "constructor"))
    .filter((kind) => typeof kind === "function" && ![Object, Array, Map, Set].includes(kind));
  return classes.some((kind) => /\.#[\w$]|\[native code\]/.test(Function.prototype.toString.call(kind)));
}
