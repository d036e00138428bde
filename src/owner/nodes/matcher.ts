/** The key-matching join. Keys come from the user's functions, so the owner does the matching. */

import { cancelUnmatched, holdTuple } from "../../engine/kinds/queueing_join.ts";
import { cancelMessage, countParked, hasFailedCall } from "../../engine/lineage.ts";
import { drop } from "../../engine/notices.ts";
import { callOf, Node } from "../../engine/records.ts";
import type { Address } from "../../memory/struct.ts";
import { invalid } from "../../runtime/describe.ts";
import type { GraphCore } from "../core.ts";
import type { Vertex } from "../vertex.ts";
import { Sorter } from "./sorter.ts";

/** A primitive, compared as in a `Map`. */
export type JoinKey = string | number | bigint | boolean | symbol | null | undefined;

export class Matcher extends Sorter<JoinKey> {
  readonly #keys: readonly ((message: unknown) => JoinKey)[];
  /** By call and then by key, the message at each port, or 0. */
  readonly #waiting = new Map<Address, Map<JoinKey, Address[]>>();

  constructor(vertex: Vertex<GraphCore>, keys: readonly ((message: unknown) => JoinKey)[]) {
    super(vertex);
    this.#keys = keys;
  }

  held(): Address[] {
    return [...this.#waiting.keys()].flatMap((call) => this.#unmatched(call));
  }

  evict(call: Address): boolean {
    const messages = this.#unmatched(call);
    this.#waiting.delete(call);
    return cancelUnmatched(this.node, messages, call);
  }

  protected keyOf(value: unknown, port: number): JoinKey {
    const key = this.#keys[port](value);
    if (Object(key) === key) throw invalid("match a message", `its key at port ${port}`, "a primitive", key);
    return key;
  }

  protected isTaken(key: JoinKey, port: number): boolean {
    return Boolean(this.#waiting.get(0)?.get(key)?.[port]);
  }

  protected place(message: Address, key: JoinKey, port: number): void {
    if (hasFailedCall(message)) return cancelMessage(this.node, message);
    const call = callOf(message);
    const byKey = this.#waiting.get(call) ?? new Map<JoinKey, Address[]>();
    const tuple = byKey.get(key) ?? this.#keys.map(() => 0);
    if (tuple[port] !== 0) return drop(this.node, message);
    tuple[port] = message;
    Node.stored[this.node]++;
    if (tuple.includes(0)) {
      this.#waiting.set(call, byKey.set(key, tuple));
      return countParked(call, 1);
    }
    byKey.delete(key);
    if (byKey.size === 0) this.#waiting.delete(call);
    holdTuple(this.node, tuple, call);
  }

  protected forgetAll(): void {
    this.#waiting.clear();
  }

  #unmatched(call: Address): Address[] {
    return [...this.#waiting.get(call)?.values() ?? []].flat().filter((message) => message !== 0);
  }
}
