/** One value for each thread that asks. */

import type { CopyError } from "../memory/codec/mod.ts";
import { checkFunction, textOf } from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";
import type { ModuleMeta } from "../modules/records.ts";
import { define } from "../modules/registry.ts";
import type { Recipe } from "./cells.ts";
import { checkCount, describeLocal } from "./directory.ts";
import { PerThread } from "./per_thread.ts";

/** Options of {@linkcode threadLocal}. */
export interface ThreadLocalOptions<T> {
  /** Ends a value's life, on its own thread, at `clear` or `shutdown`. It may be async. */
  dispose?: (value: T) => unknown;
  /** How many threads, the owner included, may have a value. One more is an error. Default: any number. */
  count?: number;
}

/**
 * A value for each thread that asks for one. It outlives bodies and graphs, until `clear`. The methods that return a
 * promise are for the owner, at a moment when no body is using the values.
 */
export interface ThreadLocal<T> {
  /** This thread's value, made on first use. */
  local(): T;
  /** Replaces this thread's value, without disposing of the old one. */
  set(value: T): void;
  /** Whether this thread has a value. */
  exists(): boolean;
  /** A copy of each thread's value. Rejects if one was lost with its thread, until `clear`. */
  values(): Promise<T[]>;
  /** How many threads have a value, or died with one. */
  size(): Promise<number>;
  /** Folds the values, starting from the first. With none, it gives a new initial value. */
  combine(fold: (a: T, b: T) => T): Promise<T>;
  /** Calls `visit` with each value. */
  combineEach(visit: (value: T) => unknown): Promise<void>;
  /** Disposes of every value. Each thread's next `local` makes a new one. */
  clear(): Promise<void>;
}

/** A separate set of values of a {@linkcode ThreadLocal}, for one job. It travels in `data` or in a message. */
export interface ThreadLocalInstance<T> extends ThreadLocal<T>, AsyncDisposable {
  /** Disposes of its values and frees it. Later use is an error. */
  close(): Promise<void>;
}

/** What {@linkcode threadLocal} defines. */
export interface ThreadLocalDefinition<T, Argument = void> extends ThreadLocal<T> {
  /** A new set of values, each made by `init` from a copy of `argument`. */
  instance(argument: Argument): ThreadLocalInstance<T>;
}

export class Local<T> extends PerThread<T> implements ThreadLocalInstance<T> {
  instance(argument: unknown): Local<T> {
    return new Local(this.openInstance(argument), this.recipe);
  }

  set(value: T): void {
    (this.ownCell() ?? this.create(() => value)).value = value;
  }

  exists(): boolean {
    return this.ownCell() !== undefined;
  }

  async values(): Promise<T[]> {
    const { threads, lost } = this.holders("read");
    const name = describeLocal(this.recipe.ref);
    if (lost.length > 0) {
      throw new Error(
        `Cannot read ${name} as ${lost.length} of its values were lost with threads that died: ` +
          "call clear() to start afresh, or use threadBuckets, which survive",
      );
    }
    try {
      return await this.copiesFrom(threads);
    } catch (cause) {
      const { path, reason } = cause as Partial<CopyError>;
      const why = reason === undefined ? textOf(cause) : `${path!.slice(1)} is ${reason}, which cannot be copied`;
      throw new TypeError(`Cannot read ${name} on the owner: ${why}`, { cause });
    }
  }

  // deno-lint-ignore require-await -- misuse rejects, as it does in the other methods for the owner
  async size(): Promise<number> {
    const { threads, lost } = this.holders("count");
    return threads.length + lost.length;
  }

  async combine(fold: (a: T, b: T) => T): Promise<T> {
    checkFunction("combine a thread-local", "its argument", fold);
    const values = await this.values();
    return values.length === 0 ? this.make() : values.reduce((a, b) => fold(a, b));
  }

  async combineEach(visit: (value: T) => unknown): Promise<void> {
    checkFunction("combine a thread-local", "its argument", visit);
    for (const value of await this.values()) await visit(value);
  }

  clear(): Promise<void> {
    return this.endAll();
  }
}

/**
 * Defines a value that each thread makes once, on first use, and reaches from anywhere at the cost of a field read.
 * Call it unconditionally at the top level of a module.
 *
 * @example
 * ```ts
 * import { threadLocal } from "@millrace/flow";
 *
 * const total = threadLocal(import.meta, () => ({ sum: 0 }));
 * total.local().sum += 4; // in any body, on any thread
 * console.log(await total.combine((a, b) => ({ sum: a.sum + b.sum })));
 * ```
 */
export function threadLocal<T, Argument = void>(
  meta: ModuleMeta,
  init: (argument: Argument) => T,
  options: ThreadLocalOptions<T> = {},
): ThreadLocalDefinition<T, Argument> {
  const action = "define a thread-local";
  checkOptions(action, options, ["dispose", "count"]);
  const { dispose } = options;
  if (dispose !== undefined) checkFunction(action, "dispose", dispose);
  const recipe = { count: checkCount(action, options.count), make: init, dispose } as Recipe<T>;
  const local = new Local(0, recipe);
  recipe.ref = define("threadLocal", threadLocal, meta, init, local);
  return local;
}
