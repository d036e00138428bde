/**
 * How a thread finds another thread's code. Functions never travel as text. Each definition is registered under its
 * module's URL and its index in that module. A pool thread imports the URL, and checks that it gets the same definition
 * at the same index. Each thread has its own registry.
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
  /** How many definitions of its module have the same `fingerprint`. They all share this object. */
  readonly twins: { count: number };
}

const modules = new Modules<{ ref: CodeRef; value: object }>();

const threadedRefs = new WeakMap<object, CodeRef>();
const locations = new WeakMap<object, SourceLocation>();

/**
 * Registers `value` as the next definition of its module, and returns the reference by which other threads find it.
 * `entry` is the public function that was called, `definer` its name, and `code` the function to fingerprint.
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

/** Returns the reference by which pool threads find `fn`, or `undefined` if it is a closure. */
export function threadedRef(fn: object): CodeRef | undefined {
  return threadedRefs.get(fn);
}

/** The name of a body, and where it was marked as threaded. */
export function bodySourceOf(fn: { readonly name: string }): { name: string; location: SourceLocation | undefined } {
  return { name: fn.name, location: locations.get(fn) };
}

/** Returns this thread's counterpart of a definition, whose module it has imported. Throws if the two do not match. */
export function find<T>(ref: CodeRef): T {
  const record = modules.get(ref.module.url);
  if (record !== undefined && record.ref.version !== ref.module.version) throw changedError(ref.module);
  const found = record?.definitions[ref.index];
  if (found === undefined || !isSame(found.ref, ref)) throw mismatchError(ref);
  return found.value as T;
}

/** Returns the reason why a pool thread cannot load the module as the owner now has it, if there is one. */
export function obstacleFor({ url }: ModuleRef): string | undefined {
  return obstacleTo(modules.get(url)!.files);
}

/**
 * Whether two threads' definitions match. Twins have the same code but may have captured different values, so their
 * locations must match too. The owner may have fewer twins, as it may still be evaluating the module.
 */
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
