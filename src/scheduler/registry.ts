/**
 * How a thread finds another's code. Definitions are filed by module URL and order, and a pool thread imports that URL
 * and checks that it finds the same thing in the same place. Functions never travel as text. Each thread has its own
 * registry.
 */

import { callersOf, type Place, placeOfCall } from "../runtime/callers.ts";
import { describe, textOf } from "../runtime/describe.ts";
import { importModule } from "../runtime/loader.ts";
import { isMain } from "./seat.ts";

/** The part of `import.meta` that is needed. Edge hosts leave `url` out, and have no thread that would import it. */
export interface ModuleMeta {
  /** The module's own URL. */
  readonly url?: string;
}

export interface CodeRef {
  readonly url: string;
  readonly index: number;
  /** What was defined, for errors. */
  readonly label: string;
  /** A hash of its source text and, unless its module's top level made it, of the calls that led there. */
  readonly print: number;
  /** A hash of where it was made, and how many definitions of its module have the same `print`. */
  readonly place: number;
  readonly twins: { count: number };
}

const modules = new Map<string, { ref: CodeRef; value: object }[]>();
const twinsByPrint = new Map<string, { count: number }>();
const threadedRefs = new WeakMap<object, CodeRef>();
const places = new WeakMap<object, Place>();
/** Modules that this pool thread has seen to the end of their evaluation, or the reason why not. */
const imported = new Map<string, Error | undefined>();
let importing = 0;

/**
 * Files `value` as the next definition of its module, for the public function `entry`, which is named `definer`. `code` is
 * the function that tells it from its neighbours.
 */
export function define(
  definer: string,
  entry: (...args: never[]) => unknown,
  meta: ModuleMeta,
  code: unknown,
  value: object,
): CodeRef {
  if (typeof meta !== "object" || meta === null) {
    throw new TypeError(`${definer}() takes import.meta as its first argument: received ${describe(meta)}`);
  }
  if (typeof code !== "function") {
    throw new TypeError(`${definer}() takes a function as its second argument: received ${describe(code)}`);
  }
  const url = meta.url ?? "";
  const definitions = modules.get(url) ?? [];
  modules.set(url, definitions);
  const label = `${definer}(${code.name})`;
  const callers = callersOf(entry);
  const print = hash([Function.prototype.toString.call(code), ...callers.length > 1 ? callers : []].join("\n"));
  const twins = twinsByPrint.get(`${print} ${url}`) ?? { count: 0 };
  twinsByPrint.set(`${print} ${url}`, twins);
  twins.count++;
  const ref = { url, index: definitions.length, label, print, place: hash(callers.join("\n")), twins };
  definitions.push({ ref, value });
  return ref;
}

/**
 * Marks a function to run on the pool, and returns it. Call it unconditionally at the top level of a module: every pool
 * thread imports that module, so the function's imports and constants just work.
 *
 * @example
 * ```ts
 * import { threaded } from "@millrace/flow";
 *
 * export const square = threaded(import.meta, (n: number) => n * n);
 * ```
 */
export function threaded<F extends (...args: never[]) => unknown>(meta: ModuleMeta, fn: F): F {
  const ref = define("threaded", threaded, meta, fn, fn);
  if (threadedRefs.has(fn)) return fn;
  threadedRefs.set(fn, ref);
  places.set(fn, placeOfCall(threaded));
  return fn;
}

/** Where pool threads find `fn`, or nothing if it is a closure. */
export function threadedRef(fn: object): CodeRef | undefined {
  return threadedRefs.get(fn);
}

/** The name of a body, and where it was marked as threaded. */
export function bodySourceOf(fn: { readonly name: string }): { name: string; place: Place | undefined } {
  return { name: fn.name, place: places.get(fn) };
}

/** Imports the module of `ref` if this thread has yet to. The promise never rejects: `find` reports the failure. */
export function load({ url }: CodeRef): Promise<void> | undefined {
  if (isMain || imported.has(url)) return undefined;
  importing++;
  return importModule(url).then(
    () => void imported.set(url, undefined),
    (cause) => {
      const message = `A pool thread cannot import ${url}: ${textOf(cause)}${remedyFor(cause)}`;
      imported.set(url, new Error(message, { cause }));
    },
  ).finally(() => importing--);
}

/** A module that was found and then threw, or a missing permission, has said what is wrong by itself. */
function remedyFor(cause: { code?: unknown } | undefined): string {
  if (cause?.code === "ERR_UNKNOWN_FILE_EXTENSION") {
    return ". Pool threads need your loader too: register it in a module given to `node --import`, or compile first";
  }
  const isNotFound = /^ERR_(MODULE_NOT_FOUND|UNSUPPORTED_ESM_URL_SCHEME|INVALID_URL)$/.test(String(cause?.code));
  return isNotFound ? ". A module with threaded bodies must be a file or URL that any thread can import" : "";
}

/** Whether this pool thread is in the middle of importing a body's module. */
export function isImporting(): boolean {
  return importing > 0;
}

/** This thread's own counterpart of a definition. */
export function find<T>(ref: CodeRef): T {
  const failure = imported.get(ref.url);
  if (failure) throw failure;
  const found = modules.get(ref.url)?.[ref.index];
  if (found === undefined || !isSame(found.ref, ref)) throw mismatchError(ref);
  return found.value as T;
}

/** Twins have one text, and may have captured different values. The owner may not have made all of its own yet. */
function isSame(ours: CodeRef, owners: CodeRef): boolean {
  return ours.print === owners.print && ours.twins.count >= owners.twins.count &&
    (ours.twins.count === 1 || ours.place === owners.place);
}

export function mismatchError(ref: CodeRef): Error {
  return new Error(
    `A pool thread did not find ${ref.label} as definition ${ref.index + 1} of ${ref.url}. Call threaded() and its ` +
      "kin unconditionally at the top level of the module, outside any function and any `if (isMain)`",
  );
}

/** 32-bit FNV-1a. */
function hash(text: string): number {
  let value = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) value = Math.imul(value ^ text.charCodeAt(index), 0x01000193);
  return value;
}
