/**
 * Each thread's own thread-local values, and the requests by which the owner reads or disposes of other threads'. A
 * "set" is a definition or an instance: one value for each thread.
 */

import { copy } from "../memory/codec/mod.ts";
import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import { Share } from "../memory/heap.ts";
import { holding, locked } from "../memory/lock.ts";
import { type Address, onAttach } from "../memory/struct.ts";
import { prepare, store } from "../memory/values.ts";
import { textOf } from "../runtime/describe.ts";
import { settlesWithin, warn } from "../runtime/host.ts";
import { pool } from "../scheduler/pool.ts";
import { type CodeRef, find } from "../modules/registry.ts";
import { defineRequest } from "../scheduler/requests.ts";
import type { PoolThread } from "../scheduler/supervisor.ts";
import { allRegistrations, describeLocal, Registration, unregister, workerOf } from "./directory.ts";

/** How long `shutdown` waits for disposers. */
const DISPOSAL_MS = 5000;

/** How a definition makes and disposes of its values. */
export interface Recipe<T> {
  ref: CodeRef;
  readonly count: number;
  /** Makes a value. It gets an instance's argument, or none for the definition's own values. */
  readonly make: (...argument: unknown[]) => T;
  readonly dispose?: (value: T) => unknown;
  /** Whether a value is shared memory, which the directory keeps for any thread to read. */
  readonly isShared?: boolean;
}

/** This thread's value of one set. No other thread touches it. */
export interface Cell<T> {
  readonly key: object | number;
  readonly recipe: Recipe<T>;
  /** Its record in the directory, or 0 once the value has been disposed of. */
  registration: Address;
  value: T;
}

/** Who has the values of a set. */
export interface Holders {
  /** The living threads that have a value. `undefined` stands for the calling thread. */
  readonly threads: (PoolThread | undefined)[];
  /** The registrations of threads that died with a value. */
  readonly lost: Address[];
}

/** How the owner names a set to a thread: a definition, or an instance's id. */
type Key = CodeRef | number;

export const NO_CELL = { key: 0, recipe: undefined, registration: 0, value: undefined } as unknown as Cell<never>;

/** This thread's cells, by definition or by instance id. */
export const cells = new Map<object | number, Cell<unknown>>();

onAttach(() => cells.forEach(forget));

function forget(cell: Cell<unknown>): void {
  cell.registration = 0;
  cell.value = undefined;
  cells.delete(cell.key);
}

/** Stores a bucket in its registration, where any thread can read it, even after this thread has died. */
export function publish(registration: Address, bucket: unknown): void {
  const encoded = prepare(bucket, typeof SharedArrayBuffer === "function");
  enterLibrary();
  try {
    const message = store(bucket, encoded, Share.engine);
    holding(() => Registration.bucket[registration] = message);
  } finally {
    leaveLibrary();
  }
}

/** Sorts registrations into those of living threads and those of dead ones. Under the lock. */
export function holdersOf(registrations: Address[]): Holders {
  const living = registrations.filter((registration) => workerOf(registration) !== 0);
  return {
    threads: living.map((registration) => pool?.supervisor.threadAt(workerOf(registration))),
    lost: registrations.filter((registration) => !living.includes(registration)),
  };
}

function cellOf(key: Key): Cell<unknown> | undefined {
  return cells.get(typeof key === "number" ? key : find<object>(key));
}

function boxOf(cell: Cell<unknown> | undefined): { value: unknown } | undefined {
  return cell && { value: cell.value };
}

const askForValue = defineRequest("local value", (key: Key) => boxOf(cellOf(key)));

const askToEnd = defineRequest("end local", (key: Key) => endCell(cellOf(key)));

const askToEndAll = defineRequest("end all locals", endAllHere);

function endAllHere(): Promise<void> {
  return allOrFirstFailure([...cells.values()].map(endCell));
}

/** Disposes of every thread's values, for `shutdown`. Skips buckets, which have no disposer. */
export async function disposeOfAllLocals(): Promise<void> {
  if (pool === undefined) return;
  const { threads } = locked(() => holdersOf(allRegistrations().filter((one) => Registration.bucket[one] === 0)));
  const disposal = allOrFirstFailure(
    [...new Set(threads)].map((thread) => thread ? askToEndAll(thread, undefined) : endAllHere()),
  );
  if (await settlesWithin(disposal, DISPOSAL_MS)) return await disposal;
  warn(`The disposers of thread-local values had not finished after ${DISPOSAL_MS / 1000} seconds of shutdown()`);
}

/** Waits for all the promises to settle, and then throws the first rejection in the list, if any. */
export async function allOrFirstFailure(promises: Promise<void>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(promises)) if (outcome.status === "rejected") throw outcome.reason;
}

/** Removes this thread's value, and then runs its disposer. The value is gone even if that throws. */
async function endCell(cell: Cell<unknown> | undefined): Promise<void> {
  if (cell === undefined) return;
  const { recipe: { ref, dispose }, registration, value } = cell;
  locked(() => unregister(registration));
  forget(cell);
  try {
    await dispose?.(value);
  } catch (cause) {
    throw new Error(`The disposer of ${describeLocal(ref)} failed: ${textOf(cause)}`, { cause });
  }
}

/**
 * A boxed copy of a set's value on `thread`, or undefined if it has none. Another thread finds the set by `key`. With
 * no `thread`, this thread finds it in `cells` by `own`.
 */
export async function valueOn(
  thread: PoolThread | undefined,
  key: Key,
  own: object | number,
): Promise<{ value: unknown } | undefined> {
  return thread ? await askForValue(thread, key) : copy(boxOf(cells.get(own)));
}

/** Disposes of a set's value on `thread`. The arguments are as for `valueOn`. */
export function endOn(thread: PoolThread | undefined, key: Key, own: object | number): Promise<void> {
  return thread ? askToEnd(thread, key) : endCell(cells.get(own));
}
