/** Each thread's own values, and how the owner reaches those of the others. */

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
import { question } from "../scheduler/requests.ts";
import type { PoolThread } from "../scheduler/supervisor.ts";
import { allRegistrations, describeLocal, Registration, unregister, workerOf } from "./directory.ts";

/** How long `shutdown` waits for disposers. */
const DISPOSAL_MS = 5000;

/** What a definition says of its values. */
export interface Recipe<T> {
  ref: CodeRef;
  readonly count: number;
  /** A definition's own values get no argument. */
  readonly make: (...argument: unknown[]) => T;
  readonly dispose?: (value: T) => unknown;
  /** Whether a value is shared memory, which the directory keeps for any thread to read. */
  readonly isShared?: boolean;
}

/** This thread's value of one set. */
export interface Cell<T> {
  readonly key: object | number;
  readonly recipe: Recipe<T>;
  /** 0 once the value has ended. */
  registration: Address;
  value: T;
}

/** The threads that have values, with this one as `undefined`, and the registrations of those that died. */
export interface Holders {
  readonly threads: (PoolThread | undefined)[];
  readonly lost: Address[];
}

/** How the owner names a set to a thread: a definition, or an instance's id. */
type Key = CodeRef | number;

export const NO_CELL = { key: 0, recipe: undefined, registration: 0, value: undefined } as unknown as Cell<never>;

/** This thread's own, by definition or by an instance's id. */
export const cells = new Map<object | number, Cell<unknown>>();

onAttach(() => cells.forEach(forget));

function forget(cell: Cell<unknown>): void {
  cell.registration = 0;
  cell.value = undefined;
  cells.delete(cell.key);
}

/** The directory's message keeps the buffer known to every thread, also after this one has died. */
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

/** Under the lock. */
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

const askForValue = question("local value", (key: Key) => boxOf(cellOf(key)));

const askToEnd = question("end local", (key: Key) => endCell(cellOf(key)));

const askToEndAll = question("end all locals", endAllHere);

function endAllHere(): Promise<void> {
  return allOrFirstFailure([...cells.values()].map(endCell));
}

/** For `shutdown`. Buckets have nothing to dispose of. */
export async function disposeOfAllLocals(): Promise<void> {
  if (pool === undefined) return;
  const { threads } = locked(() => holdersOf(allRegistrations().filter((one) => Registration.bucket[one] === 0)));
  const disposal = allOrFirstFailure(
    [...new Set(threads)].map((thread) => thread ? askToEndAll(thread, undefined) : endAllHere()),
  );
  if (await settlesWithin(disposal, DISPOSAL_MS)) return await disposal;
  warn(`The disposers of thread-local values had not finished after ${DISPOSAL_MS / 1000} seconds of shutdown()`);
}

export async function allOrFirstFailure(promises: Promise<void>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(promises)) if (outcome.status === "rejected") throw outcome.reason;
}

/** Ends this thread's value, whether or not its disposer throws. */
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

/** A copy of a set's value on `thread`, or on this one, where the set is `own`. Like the next. */
export async function valueOn(
  thread: PoolThread | undefined,
  key: Key,
  own: object | number,
): Promise<{ value: unknown } | undefined> {
  return thread ? await askForValue(thread, key) : copy(boxOf(cells.get(own)));
}

export function endOn(thread: PoolThread | undefined, key: Key, own: object | number): Promise<void> {
  return thread ? askToEnd(thread, key) : endCell(cells.get(own));
}
