/**
 * The base of thread-locals and buckets, as definitions and as instances: a set of values, one for each thread that
 * asks. Each thread has its own objects for a set, and they share only the directory.
 */

import { Ticketed } from "../memory/codec/mod.ts";
import { checkCopyable } from "../memory/copyable.ts";
import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import { Share } from "../memory/heap.ts";
import { holding, locked } from "../memory/lock.ts";
import { copyMessage, freeMessage } from "../memory/message.ts";
import type { Address } from "../memory/struct.ts";
import { prepare, read, store, storeCopy } from "../memory/values.ts";
import { addNeededModule } from "../modules/needs.ts";
import { type CodeRef, find } from "../modules/registry.ts";
import { settlesWithin } from "../runtime/host.ts";
import { isMain } from "../runtime/threads.ts";
import { pool, startPool } from "../scheduler/pool.ts";
import { thisWorker, Worker } from "../scheduler/worker.ts";
import {
  allOrFirstFailure,
  type Cell,
  cells,
  endOn,
  type Holders,
  holdersOf,
  NO_CELL,
  publish,
  type Recipe,
  valueOn,
} from "./cells.ts";
import {
  addInstance,
  describeLocal,
  findEntry,
  findInstance,
  LocalEntry,
  openEntry,
  register,
  registrationsIn,
  removeInstance,
  unregister,
  workerOf,
} from "./directory.ts";

/** A thread that has not answered within this long is taken to be in another job's body. */
const ANSWER_MS = 100;

/** The sets whose initialisers are running on this thread, to detect recursion. */
const creating = new Set<object | number>();
/** How many instances this thread has made. An instance's id combines this with the thread's id. */
let instancesMade = 0;

export abstract class PerThread<T> extends Ticketed {
  #cell = NO_CELL as unknown as Cell<T>;
  #recipe: Recipe<T> | undefined;
  /** 0 for a definition. An instance's id is negative if its values are shared. */
  readonly #id: number;
  #hasBeenSent: boolean;

  /** `recipe` is left out for an instance that was decoded from a message, which looks it up on first use. */
  constructor(id: number, recipe?: Recipe<T>) {
    super();
    this.#id = id;
    this.#recipe = recipe;
    this.#hasBeenSent = recipe === undefined;
  }

  local(): T {
    const cell = this.#cell;
    return cell.registration !== 0 ? cell.value : (this.ownCell() ?? this.create()).value;
  }

  /** Returns the id that stands for this set in a message. The first time, has threads import the defining module. */
  ticket(): number {
    if (this.#id === 0 || this.#hasBeenSent || !this.#isOpen()) return this.#id;
    const { module } = this.recipe.ref;
    this.#withEntry((entry) => LocalEntry.need[entry] ||= addNeededModule(module));
    this.#hasBeenSent = true;
    return this.#id;
  }

  /**
   * Disposes of an instance's values and frees it, whether or not a disposer throws. Without a disposer, it does not
   * wait for a thread that is in a long body: that drops its value afterwards.
   */
  async close(): Promise<void> {
    const id = this.#id;
    if (id === 0) throw new TypeError("Cannot close a definition: clear() it, or close an instance()");
    if (!this.#isOpen()) return;
    this.holders("close");
    // Close it and list its holders in one hold of the lock. A thread that registers first is listed, and one that
    // comes later gets an error.
    const { threads } = this.#withEntry((entry) => (LocalEntry.isClosed[entry] = 1, holdersOf(registrationsIn(entry))));
    const startedIn = pool;
    // If a thread dies meanwhile, its value is gone too, so that is no error.
    const ended = allOrFirstFailure(
      threads.map((thread) =>
        endOn(thread, id, id).catch((error) => thread?.abandonCause ? undefined : Promise.reject(error))
      ),
    ).finally(() => pool === startedIn && locked(() => removeInstance(findInstance(id))));
    if (this.recipe.dispose !== undefined || await settlesWithin(ended, ANSWER_MS)) await ended;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  protected get recipe(): Recipe<T> {
    return this.#recipe ??=
      find<PerThread<T>>(this.#withEntry((entry) => read(LocalEntry.about[entry]) as CodeRef)).recipe;
  }

  /** Enters a new instance of this set's definition in the directory, and returns its id. */
  protected openInstance(argument: unknown): number {
    checkCopyable(`make an instance of ${describeLocal(this.recipe.ref)}`, { argument });
    if (isMain) startPool();
    const id = (Worker.threadId[thisWorker] * 2 ** 36 + ++instancesMade) * (this.recipe.isShared ? -1 : 1);
    const encoded = prepare(argument, true);
    enterLibrary();
    try {
      const stored = store(argument, encoded, Share.input);
      holding(() => addInstance(id, storeCopy(this.recipe.ref), stored));
    } finally {
      leaveLibrary();
    }
    return id;
  }

  /** Makes a new value, without registering it as any thread's. */
  protected make(): T {
    if (this.#id === 0) return this.recipe.make();
    // Read it outside the lock, as it may be large. A separate message keeps it alive if the instance is closed.
    const argument = this.#withEntry((entry) => copyMessage(LocalEntry.argument[entry]));
    try {
      return this.recipe.make(read(argument));
    } finally {
      locked(() => freeMessage(argument));
    }
  }

  /** This thread's cell, if it has one. If not, and the set is a closed instance, throws. */
  protected ownCell(): Cell<T> | undefined {
    const cell = cells.get(this.#id || this) as Cell<T> | undefined;
    if (cell === undefined && this.#id !== 0) this.#withEntry(() => {});
    return cell && (this.#cell = cell);
  }

  /** Makes this thread's value. Registers first, so that a thread beyond `count` never runs the initialiser. */
  protected create(make: () => T = () => this.make()): Cell<T> {
    const { ref, count, isShared } = this.recipe;
    const key = this.#id || this;
    if (creating.has(key)) throw new Error(`The initialiser of ${describeLocal(ref)} uses its own thread-local`);
    if (isMain) startPool();
    const registration = this.#id === 0
      ? locked(() => register(openEntry(ref), ref, count))
      : this.#withEntry((entry) => register(entry, ref, count));
    creating.add(key);
    try {
      const value = make();
      if (isShared) publish(registration, value);
      cells.set(key, (this.#cell = { key, recipe: this.recipe, registration, value }) as Cell<unknown>);
      return this.#cell;
    } catch (error) {
      locked(() => unregister(registration));
      throw error;
    } finally {
      creating.delete(key);
    }
  }

  /** Calls `look` under the lock with the registrations. */
  protected withRegistrations<Result>(look: (registrations: Address[]) => Result): Result {
    if (this.#id !== 0) return this.#withEntry((entry) => look(registrationsIn(entry)));
    return hasHeap() ? locked(() => look(registrationsIn(findEntry(this.recipe.ref)))) : look([]);
  }

  /**
   * Returns who has this set's values. Only the owner can send requests to other threads, so on a pool thread this
   * throws, unless that thread made the instance and alone has used it, as in a nested algorithm.
   */
  protected holders(verb: string): Holders {
    const { ref } = this.recipe;
    const [holders, isOwn] = this.withRegistrations((all) =>
      [holdersOf(all), all.every((registration) => workerOf(registration) === thisWorker)] as const
    );
    if (isMain || (isOwn && Math.floor(Math.abs(this.#id) / 2 ** 36) === Worker.threadId[thisWorker])) return holders;
    throw new Error(`Cannot ${verb} the values of ${describeLocal(ref)} inside a pool thread`);
  }

  /** Copies of the values that these threads have. */
  protected async copiesFrom(threads: Holders["threads"]): Promise<T[]> {
    const boxes = await Promise.all(
      threads.map((thread) => valueOn(thread, this.#id || this.recipe.ref, this.#id || this)),
    );
    return boxes.flatMap((box) => box ? [box.value as T] : []);
  }

  protected async endAll(): Promise<void> {
    const { threads, lost } = this.holders("clear");
    if (lost.length > 0) locked(() => lost.forEach(unregister));
    await allOrFirstFailure(threads.map((thread) => endOn(thread, this.#id || this.recipe.ref, this.#id || this)));
  }

  #isOpen(): boolean {
    const id = this.#id;
    return hasHeap() && locked(() => findInstance(id) !== 0 && LocalEntry.isClosed[findInstance(id)] === 0);
  }

  /** Calls `use` under the lock with the instance's entry. Throws if the instance is closed. */
  #withEntry<Result>(use: (entry: Address) => Result): Result {
    const throwClosed = (): never => {
      const name = this.#recipe ? describeLocal(this.#recipe.ref) : "a thread-local";
      throw new Error(`Cannot use an instance of ${name} as it is closed`);
    };
    if (!hasHeap()) throwClosed();
    return locked(() => {
      const entry = findInstance(this.#id);
      return entry === 0 || LocalEntry.isClosed[entry] === 1 ? throwClosed() : use(entry);
    });
  }
}

function hasHeap(): boolean {
  return !isMain || pool !== undefined;
}
