/** One value for each thread that asks. */

import { copy, type CopyError } from "../memory/codec/mod.ts";
import { locked } from "../memory/lock.ts";
import { type Address, onAttach } from "../memory/struct.ts";
import { checkFunction, textOf } from "../runtime/describe.ts";
import { settlesWithin, warn } from "../runtime/host.ts";
import { checkOptions } from "../runtime/options.ts";
import type { Worker } from "../runtime/threads.ts";
import type { ModuleMeta } from "../scheduler/modules.ts";
import { pool, startPool } from "../scheduler/pool.ts";
import { type CodeRef, define, find } from "../scheduler/registry.ts";
import { question } from "../scheduler/requests.ts";
import { isMain } from "../scheduler/seat.ts";
import {
  allRegistrations,
  checkCount,
  describeLocal,
  register,
  registrationsOf,
  seatOf,
  unregister,
} from "./directory.ts";

/** How long `shutdown` waits for disposers. */
const DISPOSAL_MS = 5000;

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

/** The thread-locals that have a value on this thread. */
const living = new Set<Local<unknown>>();

onAttach(() => living.forEach((local) => local.forget()));

class Local<T> implements ThreadLocal<T> {
  #registration: Address = 0;
  #value: T | undefined;
  #isCreating = false;
  readonly #ref: CodeRef;
  readonly #init: () => T;
  readonly #dispose: ((value: T) => unknown) | undefined;
  readonly #count: number;

  constructor(meta: ModuleMeta, init: () => T, options: ThreadLocalOptions<T>) {
    checkOptions("define a thread-local", options, ["dispose", "count"]);
    const { dispose, count } = options;
    if (dispose !== undefined) checkFunction("define a thread-local", "dispose", dispose);
    this.#count = checkCount("define a thread-local", count);
    this.#ref = define("threadLocal", threadLocal, meta, init, this);
    this.#init = init;
    this.#dispose = dispose;
  }

  local(): T {
    return this.#registration !== 0 ? this.#value as T : this.#create(this.#init);
  }

  set(value: T): void {
    if (this.exists()) this.#value = value;
    else this.#create(() => value);
  }

  exists(): boolean {
    return this.#registration !== 0;
  }

  async values(): Promise<T[]> {
    const { workers, lost } = this.#holders("read");
    if (lost.length > 0) {
      throw new Error(
        `Cannot read ${describeLocal(this.#ref)} as ${lost.length} of its values were lost with threads that died: ` +
          "call clear() to start afresh, or use threadBuckets, which survive",
      );
    }
    try {
      const boxes = workers.map(async (worker) => worker ? await askForValue(worker, this.#ref) : copy(this.box()));
      return (await Promise.all(boxes)).flatMap((box) => box ? [box.value as T] : []);
    } catch (cause) {
      const { path, reason } = cause as Partial<CopyError>;
      const why = reason === undefined ? textOf(cause) : `${path!.slice(1)} is ${reason}, which cannot be copied`;
      throw new TypeError(`Cannot read ${describeLocal(this.#ref)} on the owner: ${why}`, { cause });
    }
  }

  // deno-lint-ignore require-await -- misuse rejects, as it does in the other methods for the owner
  async size(): Promise<number> {
    const { workers, lost } = this.#holders("count");
    return workers.length + lost.length;
  }

  async combine(fold: (a: T, b: T) => T): Promise<T> {
    checkFunction("combine a thread-local", "its argument", fold);
    const values = await this.values();
    return values.length === 0 ? this.#init() : values.reduce((a, b) => fold(a, b));
  }

  async combineEach(visit: (value: T) => unknown): Promise<void> {
    checkFunction("combine a thread-local", "its argument", visit);
    for (const value of await this.values()) await visit(value);
  }

  async clear(): Promise<void> {
    const { workers, lost } = this.#holders("clear");
    if (lost.length > 0) locked(() => lost.forEach(unregister));
    await allOrFirstFailure(workers.map((worker) => worker ? askToEnd(worker, this.#ref) : this.end()));
  }

  box(): { value: unknown } | undefined {
    return this.exists() ? { value: this.#value } : undefined;
  }

  /** Ends this thread's value, whether or not its disposer throws. */
  async end(): Promise<void> {
    if (!this.exists()) return;
    const value = this.#value as T;
    locked(() => unregister(this.#registration));
    this.forget();
    try {
      await this.#dispose?.(value);
    } catch (cause) {
      throw new Error(`The disposer of ${describeLocal(this.#ref)} failed: ${textOf(cause)}`, { cause });
    }
  }

  forget(): void {
    this.#registration = 0;
    this.#value = undefined;
    living.delete(this as Local<unknown>);
  }

  /** It registers first, so that a thread too many never runs the initialiser. */
  #create(init: () => T): T {
    if (this.#isCreating) throw new Error(`The initialiser of ${describeLocal(this.#ref)} uses its own thread-local`);
    if (isMain) startPool();
    const registration = locked(() => register(this.#ref, this.#count));
    this.#isCreating = true;
    try {
      this.#value = init();
    } catch (error) {
      locked(() => unregister(registration));
      throw error;
    } finally {
      this.#isCreating = false;
    }
    this.#registration = registration;
    living.add(this as Local<unknown>);
    return this.#value;
  }

  #holders(verb: string): Holders {
    if (!isMain) throw new Error(`Cannot ${verb} the values of ${describeLocal(this.#ref)} inside a pool thread`);
    return holdersOf(() => registrationsOf(this.#ref));
  }
}

/** The threads that have values, with the owner as `undefined`, and the registrations of those that died. */
interface Holders {
  readonly workers: (Worker | undefined)[];
  readonly lost: Address[];
}

function holdersOf(registrations: () => Address[]): Holders {
  const holders: Holders = { workers: [], lost: [] };
  if (pool === undefined) return holders;
  locked(() => {
    for (const registration of registrations()) {
      const seat = seatOf(registration);
      if (seat === 0) holders.lost.push(registration);
      else holders.workers.push(pool!.supervisor.threadAt(seat)?.worker);
    }
  });
  return holders;
}

const askForValue = question("local value", (ref: CodeRef) => find<Local<unknown>>(ref).box());
const askToEnd = question("end local", (ref: CodeRef) => find<Local<unknown>>(ref).end());
const askToEndAll = question("end all locals", endAllHere);

function endAllHere(): Promise<void> {
  return allOrFirstFailure([...living].map((local) => local.end()));
}

/** For `shutdown`. */
export async function disposeOfAllLocals(): Promise<void> {
  const workers = new Set(holdersOf(allRegistrations).workers);
  const disposal = allOrFirstFailure(
    [...workers].map((worker) => worker ? askToEndAll(worker, undefined) : endAllHere()),
  );
  if (await settlesWithin(disposal, DISPOSAL_MS)) return await disposal;
  warn(`The disposers of thread-local values had not finished after ${DISPOSAL_MS / 1000} seconds of shutdown()`);
}

async function allOrFirstFailure(promises: Promise<void>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(promises)) if (outcome.status === "rejected") throw outcome.reason;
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
export function threadLocal<T>(meta: ModuleMeta, init: () => T, options: ThreadLocalOptions<T> = {}): ThreadLocal<T> {
  return new Local(meta, init, options);
}
