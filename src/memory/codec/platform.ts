/**
 * Objects that only the runtime can copy, such as a `Blob` or a `CryptoKey`.
 *
 * @module
 */

/**
 * Returns the `structuredClone` of `value` if that keeps its class, and otherwise `undefined`. Trying is the only way
 * to know, as each runtime has its own list. An instance of a user's class would come out as a plain object, or as the
 * built-in class that it extends.
 */
export function platformCopyOf(value: object): object | undefined {
  try {
    const copy = structuredClone(value);
    return copy.constructor !== Object && value instanceof copy.constructor && copy instanceof value.constructor
      ? copy
      : undefined;
  } catch {
    return undefined;
  }
}
