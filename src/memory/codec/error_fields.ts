/**
 * Takes an error apart and makes a blank one to refill. An error's *kind* is the index in `ERROR_CLASSES` of its
 * nearest built-in class.
 *
 * @module
 */

import { ERROR_CLASSES } from "./format.ts";
import { define } from "./properties.ts";
import { ownRealms, prototypeChainOf } from "./realms.ts";

/** The one kind whose name and message are fixed at construction instead of being fields. */
export const DOM_EXCEPTION: number = ERROR_CLASSES.indexOf("DOMException");

const AGGREGATE_ERROR = ERROR_CLASSES.indexOf("AggregateError");
const classes = ERROR_CLASSES.map((name) => Reflect.get(globalThis, name) as ErrorConstructor | undefined);

/** One property of an error that its copy must have as its own. */
export interface ErrorField {
  readonly key: string;
  readonly enumerable: boolean;
}

export function errorKindOf(error: Error): number {
  const prototypes = prototypeChainOf(error);
  return classes.findLastIndex((Class) => Class !== undefined && prototypes.includes(Class.prototype));
}

/** Lists an error's own fields, then what it inherits from a subclass that the copy will not have. */
export function fieldsOf(error: Error, kind: number): ErrorField[] {
  const fields: ErrorField[] = [];
  for (const key of Object.getOwnPropertyNames(error)) {
    const { enumerable = false, value } = Object.getOwnPropertyDescriptor(error, key) ?? {};
    // A hidden function is a method, such as the `toString` that runtimes put on their own errors.
    if (enumerable || typeof value !== "function") fields.push({ key, enumerable });
  }
  for (const key of kind === DOM_EXCEPTION ? ["stack"] : ["name", "message", "stack"]) {
    if (!Object.hasOwn(error, key) && isOverridden(error, key, kind)) fields.push({ key, enumerable: false });
  }
  return fields;
}

/** Makes an error with no fields, not even a stack. Only a `DOMException` uses `name` and `message`. */
export function blankError(kind: number, name: string, message: string): Error {
  const Class = classes[kind];
  let error: Error;
  if (kind === DOM_EXCEPTION) error = new DOMException(message, name);
  else if (kind === AGGREGATE_ERROR) error = new AggregateError([]);
  else error = new (Class ?? Error)();
  for (const key of Object.getOwnPropertyNames(error)) Reflect.deleteProperty(error, key);
  if (Class === undefined) define(error, "name", ERROR_CLASSES[kind], false);
  return error;
}

/** Whether a subclass's prototype defines `key`. It does not read the property, so no getter runs. */
function isOverridden(error: Error, key: string, kind: number): boolean {
  const builtIn = classes[kind]?.prototype;
  let prototype: object | null = Object.getPrototypeOf(error);
  while (prototype !== null && ownRealms(prototype) !== builtIn) {
    if (Object.hasOwn(prototype, key)) return true;
    prototype = Object.getPrototypeOf(prototype);
  }
  return false;
}
