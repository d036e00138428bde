/**
 * How a thread finds another's code. Definitions are filed by module URL and order, and a pool thread imports that URL
 * and checks that it finds the same thing in the same place. Functions never travel as text. Each thread has its own
 * registry.
 */

import { locationOfCall, type SourceLocation } from "../runtime/callers.ts";
import { describe } from "../runtime/describe.ts";
import { obstacleTo } from "./test_runners.ts";
import { changedError, LIBRARY_URL, type ModuleMeta, type ModuleRef, Modules, toolPhrase } from "./records.ts";
import { type Fingerprints, fingerprintsOf, haveSameCode } from "./fingerprints.ts";

export interface CodeRef extends Fingerprints {
  readonly module: ModuleRef;
  readonly index: number;
  /** What was defined, for errors. */
  readonly label: string;
  /** How many definitions of its module have the same `print`. */
  readonly twins: { count: number };
}

const modules = new Modules<{ ref: CodeRef; value: object }>();

const threadedRefs = new WeakMap<object, CodeRef>();
const locations = new WeakMap<object, SourceLocation>();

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
    throw new TypeError(
      `${definer}() takes import.meta, or module in CommonJS, as its first argument: received ${describe(meta)}`,
    );
  }
  if (typeof code !== "function") {
    throw new TypeError(`${definer}() takes a function as its second argument: received ${describe(code)}`);
  }
  const { ref: module, definitions } = modules.open(meta);
  const fingerprints = fingerprintsOf(entry, code, meta, module.route);
  const twins = definitions.findLast(({ ref }) => ref.fingerprint === fingerprints.fingerprint)?.ref.twins ??
    { count: 0 };
  twins.count++;
  const ref = { ...fingerprints, module, index: definitions.length, label: `${definer}(${code.name})`, twins };
  definitions.push({ ref, value });
  return ref;
}

/**
 * Marks a function to run on the pool, and returns it. Call it unconditionally at the top level of a module: every pool
 * thread imports that module, so the function's imports and constants just work. In CommonJS, pass `module`.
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
  hasUsersBodies = true;
  if (threadedRefs.has(fn)) return fn;
  threadedRefs.set(fn, ref);
  locations.set(fn, locationOfCall(threaded));
  return fn;
}

/** `threaded` for a body of the library's own, which every thread has without an import. */
export function defineOwn(fn: (...args: never[]) => unknown): void {
  const { ref: module, definitions } = modules.open({ url: LIBRARY_URL });
  const ref = {
    fingerprint: 0,
    location: 0,
    isLoose: false,
    module,
    index: definitions.length,
    label: fn.name,
    twins: { count: 1 },
  };
  definitions.push({ ref, value: fn });
  threadedRefs.set(fn, ref);
}

/** Whether the program has marked a body of its own, and so knows that threads will import it. */
export let hasUsersBodies = false;

/** Where pool threads find `fn`, or nothing if it is a closure. */
export function threadedRef(fn: object): CodeRef | undefined {
  return threadedRefs.get(fn);
}

/** The name of a body, and where it was marked as threaded. */
export function bodySourceOf(fn: { readonly name: string }): { name: string; location: SourceLocation | undefined } {
  return { name: fn.name, location: locations.get(fn) };
}

/** This thread's own counterpart of a definition, whose module it has imported. */
export function find<T>(ref: CodeRef): T {
  const record = modules.get(ref.module.url);
  if (record !== undefined && record.ref.version !== ref.module.version) throw changedError(ref.module);
  const found = record?.definitions[ref.index];
  if (found === undefined || !isSame(found.ref, ref)) throw mismatchError(ref);
  return found.value as T;
}

/** Why a thread cannot have the same module as the owner has just now, if there is a reason. */
export function obstacleFor({ url }: ModuleRef): string | undefined {
  return obstacleTo(modules.get(url)!.files);
}

/** Twins have one text, and may have captured different values. The owner may not have made all of its own yet. */
function isSame(ours: CodeRef, owners: CodeRef): boolean {
  return haveSameCode(ours, owners) && ours.twins.count >= owners.twins.count &&
    (ours.twins.count === 1 || ours.location === owners.location);
}

export function mismatchError({ label, index, module: { url, route } }: CodeRef): Error {
  const where = `as definition ${index + 1} of ${url}${toolPhrase(route)}`;
  return new Error(
    `A pool thread did not find ${label} ${where}. Call threaded() and its kin unconditionally at the top level of ` +
      "the module, outside any function and any `if (isMain)`. If a bundler has transformed the module, use " +
      "@millrace/flow/plugin",
  );
}
