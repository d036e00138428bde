import { hold } from "../../engine/kinds/holder.ts";
import { sequencerProtocol } from "../../engine/kinds/sorter.ts";
import { drop } from "../../engine/notices.ts";
import { Node } from "../../engine/records.ts";
import type { Address } from "../../memory/struct.ts";
import { checkFunction, checkInteger } from "../../runtime/describe.ts";
import type { GraphCore } from "../core.ts";
import type { Graph } from "../graph.ts";
import { type NodeOptions, vertexOf } from "../node.ts";
import type { Vertex } from "../vertex.ts";
import { addBuffer, BufferingNode } from "./buffer.ts";
import { draftNode } from "./draft.ts";
import { Sorter } from "./sorter.ts";

/** A reorder buffer: keeps each message in `#early` until all lower numbers have been released. */
class Sequence extends Sorter<number> {
  readonly #sequenceOf: (message: unknown) => number;
  readonly #early = new Map<number, Address>();
  #next = 0;

  constructor(vertex: Vertex<GraphCore>, sequenceOf: (message: unknown) => number) {
    super(vertex);
    this.#sequenceOf = sequenceOf;
  }

  held(): Iterable<Address> {
    return this.#early.values();
  }

  protected keyOf(value: unknown): number {
    return checkInteger("order a message", "its number", this.#sequenceOf(value), 0, Number.MAX_SAFE_INTEGER);
  }

  protected place(message: Address, number: number): void {
    if (this.isTaken(number)) return drop(this.node, message);
    this.#early.set(number, message);
    Node.stored[this.node]++;
    for (let next = this.#early.get(this.#next); next !== undefined; next = this.#early.get(this.#next)) {
      this.#early.delete(this.#next++);
      Node.stored[this.node]--;
      hold(this.node, next);
    }
  }

  protected forgetAll(): void {
    this.#early.clear();
    this.#next = 0;
  }

  protected isTaken(number: number): boolean {
    return number < this.#next || this.#early.has(number);
  }
}

/**
 * Releases messages in the order 0, 1, 2 and so on, with no gaps. A direct put of a number that it has seen returns
 * false; one that comes over an edge is dropped. To keep one node's results in order, `ordered` is simpler.
 */
export class SequencerNode<T> extends BufferingNode<T> {
  readonly #clone: () => SequencerNode<T>;

  /** `sequenceOf` gives a message's number. It runs on the owner, perhaps more than once for a message. */
  constructor(graph: Graph, sequenceOf: (message: T) => number, options: NodeOptions = {}) {
    const draft = draftNode(graph, sequencerProtocol, options);
    checkFunction(draft.action, "its sequence function", sequenceOf);
    // It has no capacity of its own: being full could keep out the very message that it waits for.
    super(addBuffer(draft, {}));
    const vertex = vertexOf(this);
    vertex.delegateTo(new Sequence(vertex, sequenceOf as (message: unknown) => number));
    const kept = { ...options };
    this.#clone = () => new SequencerNode(graph, sequenceOf, kept);
  }

  /** A new node with the same function and options, no edges and no messages, that starts at 0. */
  clone(): SequencerNode<T> {
    return this.#clone();
  }
}
