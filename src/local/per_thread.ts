/** A set of values, one for each thread that asks: what thread-locals and buckets share, as definitions and as instances. */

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

/** These belong to the thread: the sets whose initialisers are running, and how many instances it has made. */
const creating = new Set<object | number>();
let instancesMade = 0;

export abstract class PerThread<T> extends Ticketed {
  #cell = NO_CELL as unknown as Cell<T>;
  #recipe: Recipe<T> | undefined;
  /** 0 for a definition. An instance's id is negative if its values are shared. */
  readonly #id: number;
  #hasTravelled: boolean;

  /** An instance that has come from another thread finds its recipe when it needs that. */
  constructor(id: number, recipe?: Recipe<T>) {
    super();
    this.#id = id;
    this.#recipe = recipe;
    this.#hasTravelled = recipe === undefined;
  }

  local(): T {
    const cell = this.#cell;
    return cell.registration !== 0 ? cell.value : (this.ownCell() ?? this.create()).value;
  }

  ticket(): number {
    if (this.#id === 0 || this.#hasTravelled || !this.#isOpen()) return this.#id;
    const { module } = this.recipe.ref;
    this.#inEntry((entry) => LocalEntry.need[entry] ||= addNeededModule(module));
    this.#hasTravelled = true;
    return this.#id;
  }

  /** Disposes of an instance's values and frees it, whether or not a disposer throws. */
  async close(): Promise<void> {
    const id = this.#id;
    if (id === 0) throw new TypeError("Cannot close a definition: clear() it, or close an instance()");
    if (!this.#isOpen()) return;
    this.holders("close");
    // In one hold, so that no thread gets a value in between.
    const { threads } = this.#inEntry((entry) => (LocalEntry.isClosed[entry] = 1, holdersOf(registrationsIn(entry))));
    const startedIn = pool;
    try {
      // A value that dies with its thread meanwhile has ended too.
      await allOrFirstFailure(
        threads.map((thread) =>
          endOn(thread, id, id).catch((error) => thread?.fate ? undefined : Promise.reject(error))
        ),
      );
    } finally {
      if (pool === startedIn) locked(() => removeInstance(findInstance(id)));
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  protected get recipe(): Recipe<T> {
    return this.#recipe ??=
      find<PerThread<T>>(this.#inEntry((entry) => read(LocalEntry.about[entry]) as CodeRef)).recipe;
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

  /** A new value, which no thread has. */
  protected make(): T {
    if (this.#id === 0) return this.recipe.make();
    // A message of its own, as the argument may be too large to read under the lock.
    const argument = this.#inEntry((entry) => copyMessage(LocalEntry.argument[entry]));
    try {
      return this.recipe.make(read(argument));
    } finally {
      locked(() => freeMessage(argument));
    }
  }

  protected ownCell(): Cell<T> | undefined {
    const cell = cells.get(this.#id || this) as Cell<T> | undefined;
    if (cell === undefined && this.#id !== 0) this.#inEntry(() => {});
    return cell && (this.#cell = cell);
  }

  /** It registers first, so that a thread too many never runs the initialiser. */
  protected create(make: () => T = () => this.make()): Cell<T> {
    const { ref, count, isShared } = this.recipe;
    const key = this.#id || this;
    if (creating.has(key)) throw new Error(`The initialiser of ${describeLocal(ref)} uses its own thread-local`);
    if (isMain) startPool();
    const registration = this.#id === 0
      ? locked(() => register(openEntry(ref), ref, count))
      : this.#inEntry((entry) => register(entry, ref, count));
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
    if (this.#id !== 0) return this.#inEntry((entry) => look(registrationsIn(entry)));
    return hasHeap() ? locked(() => look(registrationsIn(findEntry(this.recipe.ref)))) : look([]);
  }

  /** A pool thread cannot ask another. It can have an instance to itself, though, as a nested job does. */
  protected holders(verb: string): Holders {
    const { ref } = this.recipe;
    const [holders, isOwn] = this.withRegistrations((all) =>
      [holdersOf(all), all.every((one) => workerOf(one) === thisWorker)] as const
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

  /** Calls `use` under the lock with the instance's entry. */
  #inEntry<Result>(use: (entry: Address) => Result): Result {
    const refuse = (): never => {
      const name = this.#recipe ? describeLocal(this.#recipe.ref) : "a thread-local";
      throw new Error(`Cannot use an instance of ${name} as it is closed`);
    };
    if (!hasHeap()) refuse();
    return locked(() => {
      const entry = findInstance(this.#id);
      return entry === 0 || LocalEntry.isClosed[entry] === 1 ? refuse() : use(entry);
    });
  }
}

function hasHeap(): boolean {
  return !isMain || pool !== undefined;
}
