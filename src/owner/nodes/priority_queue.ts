/**
 * The priority queue. `compare` is the user's, so the owner keeps the binary heap. It publishes the greatest message as
 * the only one in the outbox, from where any thread can take it.
 */

import { contextOf } from "../../body/async_contexts.ts";
import { isPast, tick } from "../../body/clock.ts";
import type { Executor } from "../../body/executors.ts";
import { section } from "../../body/section.ts";
import { markDirty } from "../../engine/activity.ts";
import { dequeue, enqueue } from "../../engine/boxes.ts";
import { needsOwner, priorityQueueProtocol } from "../../engine/kinds/priority_queue.ts";
import { returnUnsorted, takeUnsorted } from "../../engine/kinds/sorter.ts";
import { cancelMessage } from "../../engine/lineage.ts";
import { failMessage } from "../../engine/notices.ts";
import { callOf, Node } from "../../engine/records.ts";
import { MAX_BATCH } from "../../engine/sizing.ts";
import type { Address } from "../../memory/struct.ts";
import { read, storeReference } from "../../memory/values.ts";
import { checkFunction } from "../../runtime/describe.ts";
import type { Graph } from "../graph.ts";
import { vertexOf } from "../node.ts";
import type { OwnerHooks } from "../vertex.ts";
import { BinaryHeap } from "./binary_heap.ts";
import { addBuffer, BufferingNode, type BufferOptions } from "./buffer.ts";
import { draftNode } from "./draft.ts";

const ROUNDS_PER_JOB = 32;

/**
 * An entry of the binary heap. Deletion is lazy: a discarded message leaves its entry with `message` 0, because
 * removing that would call `compare` under the lock.
 */
interface Entry {
  message: Address;
  readonly value: unknown;
}

/** Owner only. A message in the binary heap counts in `Node.stored`. */
class PriorityQueueExecutor implements Executor, OwnerHooks {
  closed = false;
  readonly #node: Address;
  readonly #heap: BinaryHeap<Entry>;
  /** The entries whose messages belong to a call, by message, so that `purge` needs no search. */
  readonly #callEntries = new Map<Address, Entry>();
  /** The entry last put in the outbox. Another thread may have taken its message since. */
  #published: Entry | undefined;
  /** Keeps a `compare` that uses this node from re-entering the binary heap. */
  #isComparing = false;

  constructor(node: Address, compare: (a: unknown, b: unknown) => number) {
    this.#node = node;
    this.#heap = new BinaryHeap((a, b) => compare(a.value, b.value) > 0);
  }

  run(_: Address, deadline: number): void {
    for (
      let round = 0;
      round < ROUNDS_PER_JOB && needsOwner(this.#node) && (round === 0 || tick() < deadline);
      round++
    ) {
      this.#publishGreatest(MAX_BATCH, deadline);
    }
    tick();
  }

  refresh(): void {
    if (!needsOwner(this.#node) || this.#isComparing) return;
    contextOf(this.#node).run(() => this.#publishGreatest(Infinity, Infinity));
  }

  held(): Address[] {
    return this.#heap.items.map(({ message }) => message).filter((message) => message !== 0);
  }

  purge(message: Address): void {
    const entry = this.#callEntries.get(message);
    if (entry === undefined) return;
    this.#callEntries.delete(message);
    cancelMessage(this.#node, message);
    entry.message = 0;
    Node.stored[this.#node]--;
    markDirty(this.#node);
  }

  clear(): void {
    for (const message of this.held()) cancelMessage(this.#node, message);
    this.#heap.items.length = 0;
    this.#callEntries.clear();
    this.#published = undefined;
  }

  /** Sorts up to `most` new messages into the binary heap, outside the lock, and puts the greatest in the outbox. */
  #publishGreatest(most: number, deadline: number): void {
    const node = this.#node;
    const [arrivals, withdrawn] = section(() => [takeUnsorted(node, most), this.#withdrawPublished()] as const);
    const failures = new Map<Entry, unknown>();
    this.#isComparing = true;
    if (withdrawn) this.#insert(withdrawn, failures);
    let sorted = 0;
    for (const { message } of arrivals) {
      this.#insert({ message, value: read(message) }, failures);
      if (++sorted < arrivals.length && isPast(deadline)) break;
    }
    const published = this.#published = this.#takeGreatest(failures);
    this.#isComparing = false;
    section(() => {
      returnUnsorted(node, arrivals.slice(sorted));
      for (const [{ message }, error] of failures) failMessage(node, message, storeReference(error));
      if (published) enqueue(node, Node.outbox, published.message);
      Node.stored[node] -= failures.size + (published ? 1 : 0);
      markDirty(node);
    });
  }

  /** Takes the published entry back, to rank it against new arrivals, unless a thread took it first. In a section. */
  #withdrawPublished(): Entry | undefined {
    if (dequeue(this.#node, Node.outbox) === 0) return undefined;
    Node.stored[this.#node]++;
    return this.#published;
  }

  #insert(entry: Entry, failures: Map<Entry, unknown>): void {
    try {
      this.#heap.push(entry);
      if (callOf(entry.message) !== 0) this.#callEntries.set(entry.message, entry);
    } catch (error) {
      failures.set(entry, error);
    }
  }

  /** Pops the greatest live entry. If `compare` throws, the message that was being sifted down fails. */
  #takeGreatest(failures: Map<Entry, unknown>): Entry | undefined {
    while (this.#heap.items.length > 0) {
      try {
        const entry = this.#heap.pop();
        this.#callEntries.delete(entry.message);
        if (entry.message !== 0) return entry;
      } catch (error) {
        const entry = this.#heap.items.pop()!;
        this.#callEntries.delete(entry.message);
        if (entry.message !== 0) failures.set(entry, error);
      }
    }
  }
}

/** Options of a {@linkcode PriorityQueueNode}. */
export interface PriorityQueueOptions<T> extends BufferOptions {
  /** When `compare(a, b) > 0`, `a` leaves first. It runs on the owner. Default: the largest first, by `>`. */
  compare?: (a: T, b: T) => number;
}

/** Keeps messages, and hands out the greatest of those that it holds at that moment. */
export class PriorityQueueNode<T> extends BufferingNode<T> {
  readonly #clone: () => PriorityQueueNode<T>;

  /** Makes an empty priority queue. */
  constructor(graph: Graph, options: PriorityQueueOptions<T> = {}) {
    const draft = draftNode(graph, priorityQueueProtocol, options);
    const { compare = (a, b) => a > b ? 1 : 0 } = options;
    checkFunction(draft.action, "compare", compare);
    super(addBuffer(draft, options));
    const vertex = vertexOf(this);
    vertex.delegateTo(new PriorityQueueExecutor(vertex.address, compare as (a: unknown, b: unknown) => number));
    const kept = { ...options };
    this.#clone = () => new PriorityQueueNode(graph, kept);
  }

  /** A new node with the same options, no edges and no messages. */
  clone(): PriorityQueueNode<T> {
    return this.#clone();
  }
}
