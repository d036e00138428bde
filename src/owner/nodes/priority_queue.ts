/** The owner keeps the heap, and shows other threads its greatest message, as the only one in the outbox. */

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

/** One whose message was discarded stays in the heap, as 0, because taking it out needs the user's function. */
interface Entry {
  message: Address;
  readonly value: unknown;
}

/** Owner only. A message in its heap counts in `Node.filed`. */
class Ranking implements Executor, OwnerHooks {
  closed = false;
  readonly #node: Address;
  readonly #heap: BinaryHeap<Entry>;
  /** The entries in the heap whose messages came with a call. */
  readonly #ofCalls = new Map<Address, Entry>();
  #shown: Entry | undefined;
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
      this.#showGreatest(MAX_BATCH, deadline);
    }
    tick();
  }

  refresh(): void {
    if (!needsOwner(this.#node) || this.#isComparing) return;
    contextOf(this.#node).run(() => this.#showGreatest(Infinity, Infinity));
  }

  held(): Address[] {
    return this.#heap.items.map(({ message }) => message).filter((message) => message !== 0);
  }

  purge(message: Address): void {
    const entry = this.#ofCalls.get(message);
    if (entry === undefined) return;
    this.#ofCalls.delete(message);
    cancelMessage(this.#node, message);
    entry.message = 0;
    Node.filed[this.#node]--;
    markDirty(this.#node);
  }

  clear(): void {
    for (const message of this.held()) cancelMessage(this.#node, message);
    this.#heap.items.length = 0;
    this.#ofCalls.clear();
    this.#shown = undefined;
  }

  #showGreatest(most: number, deadline: number): void {
    const node = this.#node;
    const [arrivals, withdrawn] = section(() => [takeUnsorted(node, most), this.#withdrawShown()] as const);
    const failures = new Map<Entry, unknown>();
    this.#isComparing = true;
    if (withdrawn) this.#insert(withdrawn, failures);
    let sorted = 0;
    for (const { message } of arrivals) {
      this.#insert({ message, value: read(message) }, failures);
      if (++sorted < arrivals.length && isPast(deadline)) break;
    }
    const shown = this.#shown = this.#takeGreatest(failures);
    this.#isComparing = false;
    section(() => {
      returnUnsorted(node, arrivals.slice(sorted));
      for (const [{ message }, error] of failures) failMessage(node, message, storeReference(error));
      if (shown) enqueue(node, Node.outbox, shown.message);
      Node.filed[node] -= failures.size + (shown ? 1 : 0);
      markDirty(node);
    });
  }

  #withdrawShown(): Entry | undefined {
    if (dequeue(this.#node, Node.outbox) === 0) return undefined;
    Node.filed[this.#node]++;
    return this.#shown;
  }

  #insert(entry: Entry, failures: Map<Entry, unknown>): void {
    try {
      this.#heap.push(entry);
      if (callOf(entry.message) !== 0) this.#ofCalls.set(entry.message, entry);
    } catch (error) {
      failures.set(entry, error);
    }
  }

  /** If `compare` throws, the message that was being moved down the heap fails. */
  #takeGreatest(failures: Map<Entry, unknown>): Entry | undefined {
    while (this.#heap.items.length > 0) {
      try {
        const entry = this.#heap.pop();
        this.#ofCalls.delete(entry.message);
        if (entry.message !== 0) return entry;
      } catch (error) {
        const entry = this.#heap.items.pop()!;
        this.#ofCalls.delete(entry.message);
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
    vertex.entrustTo(new Ranking(vertex.address, compare as (a: unknown, b: unknown) => number));
    const kept = { ...options };
    this.#clone = () => new PriorityQueueNode(graph, kept);
  }

  /** A new node with the same options, no edges and no messages. */
  clone(): PriorityQueueNode<T> {
    return this.#clone();
  }
}
